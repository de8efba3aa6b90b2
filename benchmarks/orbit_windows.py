"""Where one window of the orbit model holds: cold starts on ten satellites at 550 km, with J2."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from benchmarks.common import print_table
from swarmfix.emulator.scenario import load_scenario
from swarmfix.emulator.simulate import simulate
from swarmfix.logs.pipeline import solve_log
from swarmfix.scoring import score_updates

RUNS = 50


class Case(NamedTuple):
    """One setting."""

    size: float = 1e3
    window: float = 600
    eccentricity: float = 0.0
    motion: str = "orbit"


CASES = (
    *(Case(size=size) for size in (100, 1e3, 1e4, 5e4, 2e5)),
    *(Case(window=window) for window in (20, 60, 300, 1500, 3000)),
    *(Case(eccentricity=eccentricity) for eccentricity in (0.002, 0.005, 0.01, 0.02, 0.05)),
)
UNDECLARED = tuple(Case(1e4, window, motion="auto") for window in (20, 60, 600))


def measure(case: Case) -> tuple[Counter[str], list[float], list[float]]:
    """Outcomes, the relative errors in Hill axes of `ok` fixes, and the relative speed errors."""
    outcomes: Counter[str] = Counter()
    hill_errors, speed_errors = [], []
    for seed in range(RUNS):
        orbit = {"altitude": 550e3, "inclination": 53, "eccentricity": case.eccentricity}
        overrides = {
            "window": case.window,
            "method": "window",
            "motion": case.motion,
            "exchange_rate": 1,
            "orbit": orbit | {"true_anomaly": 360 * seed / RUNS},
            "swarm": {"count": 10, "size": case.size},
        }
        scenario = load_scenario("leo", seed=seed, overrides=overrides)
        log, truth = simulate(scenario, case.window)
        (update,) = solve_log(log, scenario.options, case.window / 2)
        outcomes[update.frame.kind if update.status == "ok" else update.status] += 1
        score = score_updates([update], truth)
        if update.status == "ok" and score.hill_position_error and score.hill_velocity_error:
            hill_errors.append(max(score.hill_position_error, score.hill_velocity_error))
        if score.velocity_rms is not None:
            speeds = np.linalg.norm([node.velocity for node in update.nodes.values()], axis=1)
            speed_errors.append(score.velocity_rms / np.sqrt(np.mean(speeds**2)))
    return outcomes, hill_errors, speed_errors


def row(case: Case) -> list[object]:
    """One line of the table."""
    outcomes, hill, speed = measure(case)
    told = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common())
    worst = [f"{100 * max(errors):.2g}" if errors else "" for errors in (hill, speed)]
    return [f"{case.size / 1e3:g}", f"{case.window:g}", f"{case.eccentricity:g}", told, *worst]


def main() -> None:
    """Print the tables."""
    headings = ["Size, km", "Window, s", "Eccentricity", "Outcomes"]
    headings += ["Worst `ok` Hill error, %", "Worst velocity error without spin, %"]
    print_table("`--method window --motion orbit`", headings, map(row, CASES))
    print_table("No orbit declared", headings, map(row, UNDECLARED))


if __name__ == "__main__":
    main()

"""The paper's method against ours, on a simulated log of every built-in scenario."""

from msgspec.structs import replace

from swarmfix.emulator.scenario import built_in_names, load_scenario
from swarmfix.emulator.simulate import simulate
from swarmfix.logs.pipeline import solve_log
from swarmfix.scoring import score_updates
from swarmfix_core.settings.options import Method

WINDOWS = 5


def row(name: str) -> str:
    """RMS errors per node, spin removed, of updates a whole window apart."""
    scenario = load_scenario(name)
    ours: Method = "best"
    if scenario.options.orbital:  # The orbits benchmark measures their tracker.
        scenario = load_scenario(name, overrides={"method": (ours := "window")})
    window = scenario.options.span
    log, truth = simulate(scenario, WINDOWS * window)
    cells = [f"`{name}`"]
    for method in ("paper", ours):
        options = replace(scenario.options, method=method)
        times = [(index + 0.5) * window for index in range(WINDOWS)]
        summary = score_updates([u for at in times for u in solve_log(log, options, at)], truth)
        errors = (summary.position_rms, summary.velocity_rms)
        cells += ["no fix" if error is None else f"{error:.2g}" for error in errors]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    """Print a Markdown table."""
    print("| Scenario | Paper, m | Paper, m/s | Ours, m | Ours, m/s |\n|---|---|---|---|---|")
    for name in built_in_names():
        orbit = load_scenario(name).spec.orbit
        if orbit is None or not orbit.eccentricity:  # A window's model is of a circular orbit.
            print(row(name), flush=True)


if __name__ == "__main__":
    main()

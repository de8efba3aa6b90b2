"""One window of link fits in, one outcome out: the whole of `--method window` and `paper`."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import msgspec
import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.polynomial import range_derivatives
from swarmfix_core.settings.options import Options
from swarmfix_fusion.corrections import on_one_clock_rate, with_scale_error, without_bias
from swarmfix_fusion.find.calibration import MOST_NODES, Calibrator
from swarmfix_fusion.find.locator import Locator
from swarmfix_fusion.find.selection import Selection
from swarmfix_fusion.fix import Fix, NoFixError, Outcome, StartingError
from swarmfix_fusion.geometry.graph import peers_by_name
from swarmfix_fusion.paper.fix import paper_fix
from swarmfix_fusion.solver.refine import ARITHMETIC_ERRORS, strict_arithmetic
from swarmfix_fusion.statistics.protection import Exposure, exposure, unusual


class Finder:
    """Solves each window from its own ranges. Earlier windows only hint where to look."""

    def __init__(
        self,
        options: Options,
        *,
        live: bool = False,
        calibrator: Calibrator | None = None,
        quick: bool = False,
    ) -> None:
        """With `calibrate` it learns the biases as it goes, unless `survey` has done that."""
        self._options, self._live = options, live
        self._calibrator = calibrator or (Calibrator(options.bias) if options.calibrate else None)
        self._locator = Locator(options, self._calibrator, quick=quick)

    def find(self, time: float, fits: LinkFits, span: float | None = None) -> Outcome:
        """The outcome for `time`, from fits whose times count from it.

        `span` is the length of their window, if that is not the options' own.
        """
        bias = self._calibrator.biases() if self._calibrator else self._options.bias
        corrected, scale_error = on_one_clock_rate(fits, self._options.clock_ppm)
        selection = Selection(without_bias(corrected, bias))
        try:
            with strict_arithmetic():
                selection.drop_unusable(span or self._options.span, self._options.every, self._live)
                fix = with_scale_error(self._fix(time, selection), scale_error)
        except NoFixError as error:
            outcome = Outcome(None, str(error), starting=isinstance(error, StartingError))
        except ARITHMETIC_ERRORS:
            outcome = Outcome(None, "the ranges are too degenerate to solve")
        else:
            used = selection.fits
            links = peers_by_name(used.nodes, used.node_a, used.node_b)
            outcome = Outcome(fix, ages=_ages(used), links=links, wrong=selection.wrong)
        return replace(outcome, unlocated=selection.unlocated, dropped=selection.dropped, bias=bias)

    def _fix(self, time: float, selection: Selection) -> Fix:
        if selection.fits.squared:
            fix = self._locator.locate(time, selection)
        else:
            fix = paper_fix(selection.fits, self._options.dim)
            left_out = ~np.isin(selection.fits.nodes, fix.nodes)
            selection.drop_nodes(left_out, "the paper's method needs a link to every node")
        parts = fix.positions, fix.velocities, fix.position_cov, fix.velocity_cov
        if not all(np.isfinite(part).all() for part in parts):
            raise FloatingPointError
        fix = replace(fix, exposure=_exposure(fix, selection))
        if self._calibrator and len(fix.nodes) > MOST_NODES:
            doubt = f"calibration stops at {MOST_NODES} nodes; calibrate in groups"
            return replace(fix, doubts=[*fix.doubts, doubt])
        return fix


def found_afresh(
    options: Options,
    bias: dict[str, float],
    time: float,
    fits: LinkFits,
    span: float,
    *,
    quick: bool = False,
) -> Outcome:
    """The outcome of a live window under these biases, which owes nothing to any other window."""
    options = msgspec.structs.replace(options, bias=bias, calibrate=False)
    return Finder(options, live=True, quick=quick).find(time, fits, span)


def freely(options: Options) -> Options:
    """For a window whose nodes may move in any way."""
    return msgspec.structs.replace(options, motion="free")


def survey(options: Options, windows: Iterable[tuple[float, LinkFits]]) -> Calibrator:
    """Learn the biases once and for all, from windows of a whole log."""
    calibrator = Calibrator(options.bias)
    locator = Locator(options, calibrator)
    for time, fits in windows:
        selection = Selection(without_bias(on_one_clock_rate(fits)[0], calibrator.biases()))
        with suppress(NoFixError, *ARITHMETIC_ERRORS), strict_arithmetic():
            selection.drop_unusable(options.span, options.every, live=False)
            locator.survey(time, selection)
    calibrator.learning = False
    return calibrator


def _exposure(fix: Fix, selection: Selection) -> Exposure:
    """By the links' ranges at the fix's own instant."""
    graph, (ranges, covariances) = selection.graph, range_derivatives(selection.fits)
    misses = ranges[:, 0] - np.linalg.norm(graph.across(fix.positions), axis=1)
    rank = fix.positions.shape[1] - fix.flat_dimensions
    return exposure(
        graph, fix.positions[:, :rank], misses, covariances[:, 0, 0] + unusual(selection.fits.noise)
    )


def _ages(fits: LinkFits) -> Floats:
    latest = np.full(len(fits.nodes), -np.inf)
    np.maximum.at(latest, fits.node_a, fits.last)
    np.maximum.at(latest, fits.node_b, fits.last)
    ages: Floats = np.maximum(-latest, 0.0)
    return ages

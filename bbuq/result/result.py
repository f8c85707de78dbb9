"""Findings, with the calls that present and save them."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from bbuq.answers.events import EventAnswers
from bbuq.answers.output import OutputAnswers
from bbuq.answers.study import Answers
from bbuq.files import refuse_misnamed, replacing
from bbuq.report import data, tails, terminal
from bbuq.report.events import requested as requested_events
from bbuq.result import archive, first_format, records

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Levels = float | Sequence[float] | Mapping[str, float | Sequence[float]]
"""Numbers for every output, or by the output's name."""
Events = str | Sequence[str] | None


class OutputResult(OutputAnswers):
    """One output's statistics and surrogate, as `result[name]` gives them.

    Attributes
    ----------
    mean, std, error : Estimate
        The error is the surrogate's rms error over the standard deviation.
    noise : Estimate
        The share of the variance that the solver's own randomness causes, where that can be measured.
    sobol_first, sobol_total : dict of Estimate
        By input. `sobol_first_by_mode` and `sobol_total_by_mode` have those of random fields' modes.
    shapley : dict of Estimate
        By input, its Shapley effect. They sum to 1, and rank inputs that are dependent.
    by_category : dict
        By categorical input and label, the `mean` and `std` where the input has that label.
    overall
        `std`, `error` and the indices of a vector output as a whole.
    verdict : str
        How far the fit can be trusted. Read it and `warnings` first.

    Examples
    --------
    >>> import bbuq, numpy as np
    >>> x = np.random.default_rng(0).random((40, 2))
    >>> y = bbuq.fit(x, x[:, 0] + 2 * x[:, 1], {"a": bbuq.Uniform(0, 1), "b": bbuq.Uniform(0, 1)})["y"]
    >>> y.predict({"a": 0.5, "b": 1}).round(6)
    array([2.5])
    >>> band = y.prediction([[0.5, 1]])
    >>> bool(band.low < 2.5 < band.high)
    True
    >>> round(y.quantile(0.5).value, 3), round(y.exceedance(2).value, 3)
    (1.5, 0.25)
    >>> round(y.sobol_group("a", "b").value, 6), round(y.sobol_pair("a", "b").value, 6)
    (1.0, 0.0)
    """

    def plot(self, kind: str = "distribution") -> "Figure":
        """One of the report's plots, as a figure that you can change and save.

        Parameters
        ----------
        kind : str
            "distribution", "sobol", "effects", "held_out", "convergence" or "spectrum". An output of many
            entries also has "mean", "std" and "error". An unknown kind is answered with a list of all.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import bbuq, numpy as np
        >>> x = np.random.default_rng(0).random((30, 1))
        >>> bbuq.fit(x, 2 * x[:, 0], {"a": bbuq.Uniform(0, 1)})["y"].plot("sobol").savefig("sobol.pdf")
        """
        from bbuq.export.figures import figure

        return figure(self, kind)

    def __repr__(self) -> str:
        return f"<bbuq output '{terminal.printable(self.name, 60)}'. {self.verdict}>"

    def __str__(self) -> str:
        return terminal.output_summary(self)


class Result(Answers[OutputResult]):
    """What a fit found: a mapping from each output's name to its figures.

    Attributes
    ----------
    runs
        The counts `total`, `ok` and `failed`.
    failures
        Each failed run's `row`, `number`, `reason` and `x`.
    options : dict
        The keywords of the fit.
    refinement
        After `Study.refine`: its `target`, whether it was `met`, its `history` and a `forecast`.

    Examples
    --------
    >>> import bbuq, numpy as np
    >>> x = np.random.default_rng(0).random((30, 1))
    >>> result = bbuq.fit(x, {"area": x[:, 0] ** 2}, {"side": bbuq.Uniform(0, 1)})
    >>> result
    <bbuq.Result of 30 runs. area: Exact>
    >>> result.to_dict(quantiles=[0.5])["runs"]
    {'total': 30, 'ok': 30, 'failed': 0}
    >>> result.save("area.result")
    >>> bbuq.load("area.result")["area"].mean == result["area"].mean
    True
    """

    def summary(self, quantiles: Levels = (), thresholds: Levels = (), events: Events = None) -> str:
        """The text that `print(result)` shows.

        Parameters
        ----------
        quantiles, thresholds : numbers, or a dict of them by output
            The quantiles to add, and the thresholds whose probabilities of exceedance to add.
        events : str or list of str, optional
            Those whose probabilities to add. By default, those that runs were aimed at.
        """
        return terminal.summary(self, *self._requested(quantiles, thresholds, events))

    def to_dict(
        self, quantiles: Levels = (), thresholds: Levels = (), events: Events = None
    ) -> dict[str, Any]:
        """Every figure as plain values for strict JSON: lists for arrays, and `None` where undefined.

        Parameters
        ----------
        quantiles, thresholds, events
            As for `summary`.
        """
        return data.as_dict(self, *self._requested(quantiles, thresholds, events))

    def to_html(
        self,
        path: str | PathLike[str],
        quantiles: Levels = (),
        thresholds: Levels = (),
        events: Events = None,
    ) -> None:
        """Write the report: one page that needs no other file, no script and no network.

        Parameters
        ----------
        path : path
            The file to write.
        quantiles, thresholds, events
            As for `summary`.
        """
        from bbuq.report.page import page

        refuse_misnamed(path, ".html")
        text = page(self, *self._requested(quantiles, thresholds, events), standalone=True)
        with replacing(path) as stream:
            stream.write(text.encode())

    def to_frame(self, quantiles: Levels = (), thresholds: Levels = (), events: Events = None) -> Any:
        """Every figure as a pandas data frame.

        Parameters
        ----------
        quantiles, thresholds, events
            As for `summary`.

        Returns
        -------
        pandas.DataFrame
            A row for each figure, with the columns `output`, `statistic`, `input`, `value`, `low` and `high`.
        """
        from bbuq.export.frames import as_frame

        return as_frame(self, *self._requested(quantiles, thresholds, events))

    def to_code(self, path: str | PathLike[str], outputs: Sequence[str] | None = None) -> None:
        """Write each output's expansion as a function that needs nothing of bbuq.

        The file's comments say how to call it, what its error is, and where the runs lay.

        Parameters
        ----------
        path : path
            Its ending chooses the language: `.py`, `.c` or `.f90`.
        outputs : list of str, optional
            By default, all.
        """
        from bbuq.export.code import write_code

        write_code(self, path, outputs)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file, from which `bbuq.load` gives this result back.

        Parameters
        ----------
        path : path
            Exactly where to write it. The file appears whole or not at all.
        """
        archive.write(path, *records.encode(self))

    def _requested(
        self, quantiles: Levels, thresholds: Levels, events: Events
    ) -> tuple[dict[str, tails.Tails], list[EventAnswers]]:
        return tails.requested(self, quantiles, thresholds), requested_events(self, events)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<bbuq.Result of {terminal.brief(self)}>"

    def _repr_html_(self) -> str:
        from bbuq.report.page import page

        return page(self, *self._requested((), (), None), standalone=False)


def load(path: str | PathLike[str]) -> Result:
    """Open a saved result, of this release or an earlier one. No code in the file is run.

    Parameters
    ----------
    path : path
        A file that `Result.save` wrote.

    Examples
    --------
    >>> import bbuq, numpy as np
    >>> x = np.random.default_rng(0).random((30, 1))
    >>> bbuq.fit(x, 2 * x[:, 0], {"a": bbuq.Uniform(0, 1)}).save("double.result")
    >>> round(bbuq.load("double.result")["y"].mean.value, 6)
    1.0
    """

    def build(document: dict[str, Any], arrays: archive.Arrays) -> Result:
        if document["version"] == 1:
            return Result(**first_format.FirstFormat(document, arrays).result(OutputResult))
        return records.decode(document, arrays, Result, OutputResult)

    return archive.read(path, build)

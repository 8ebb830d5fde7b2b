"""The advice for one input. It is worked out only when something has gone wrong."""

from dataclasses import dataclass
from functools import cached_property

from pyspark.sql import DataFrame, SparkSession

from cem_spark.advice import wording
from cem_spark.advice.clues import Column
from cem_spark.advice.search import Fit, Search
from cem_spark.advice.survey import Survey, survey
from cem_spark.advice.trial import Trial, tried
from cem_spark.reading.origin import Origin
from cem_spark.settings import ReadOptions


@dataclass
class Adviser:
    spark: SparkSession
    data: Origin | DataFrame
    options: ReadOptions
    withhold: bool = False  # it shows none of the input's values
    file: str | None = None  # the one that was refused, if any
    has_reposts: bool = False  # the user's own reading left some, so advice must improve on it

    @cached_property
    def _survey(self) -> Survey | None:
        return survey(self.spark, self.data, self.options, self.file)

    def _searches(self, keep: bool, by_names: bool = True) -> list[Search]:
        found = self._survey
        samples = [sample for sample in found.samples if sample.cells] if found else []
        whole = bool(found and found.has_every_row)
        return [Search(own, self.options, whole, keep, by_names) for own in samples if own.header]

    @cached_property
    def _kept(self) -> list[Search]:
        return self._searches(keep=True)

    @cached_property
    def _free(self) -> list[Search]:
        return self._searches(keep=False) if self.options.columns else self._kept

    @cached_property
    def _present(self) -> list[Trial]:
        """What the user's own reading makes of the sample."""
        tables: list[list[Column]] = [search.table for search in self._kept if self.has_reposts]
        return [trial for table in tables if (trial := tried(table, self.options)).fits]

    def _best(self, fits: list[Fit]) -> list[Fit]:
        """One for each graph, of those that improve on the user's reading."""
        best: dict[object, Fit] = {}
        # A column in which no value recurs is the user only for want of another.
        fits = [fit for fit in fits if fit.recurs] or fits
        if fits:  # where an array holds the rows, a reading of the records sees only a few
            rows = max(fits, key=lambda fit: fit.trial.found).trial.rows
            fits = [fit for fit in fits if 2 * fit.trial.rows > rows]
        for fit in sorted(fits, key=lambda fit: fit.rank):
            best.setdefault(fit.trial.episodes, fit)
        present = max(((own.found, own.logged) for own in self._present), default=(-1, -1))
        return [
            fit
            for fit in best.values()
            if (fit.trial.found, fit.trial.logged) > present
            and fit.trial.options != self.options
            and self._survey
            and self._survey.accepts(fit.trial.options)
        ]

    @cached_property
    def _with_authors(self) -> list[Fit]:
        if found := self._best([fit for search in self._kept for fit in search.with_authors()]):
            return found
        if self._free is not self._kept:
            found = self._best([fit for search in self._free for fit in search.with_authors()])
        if found or self.has_reposts:
            return found
        nameless = self._searches(keep=False, by_names=False)
        return self._best([fit for search in nameless for fit in search.with_authors()])

    @property
    def has_better(self) -> bool:
        """Whether another reading was tried, and found more authors."""
        return bool(self._with_authors)

    def better(self) -> str:
        """Readings that were tried and find the authors; or a fault that no reading mends."""
        if self._with_authors:
            return wording.offers(self._with_authors, self.withhold)
        if self._present or not self._free:
            return ""
        return wording.lost_times(self._free[0]) or wording.no_originals(self._free[0])

    def untried(self) -> str:
        fits = self._best([fit for search in self._free for fit in search.untried()])
        return wording.offers(fits, self.withhold) if fits else ""

    def cure(self) -> str:
        """For a trace of which nothing could be read."""
        if text := self.better() or self.untried():
            return text
        for searches in (self._kept, self._free):
            if shares := self._best([fit for search in searches for fit in search.of_shares()]):
                return wording.offers(shares, self.withhold)
        if self._survey is None or not self._free:
            return wording.BY_HAND
        if self.file and not self._is_alone:
            return f"If that file is no part of the trace, move it away. {wording.BY_HAND}"
        return wording.why_none(self._survey, self._free)

    @property
    def _is_alone(self) -> bool:
        return not isinstance(self.data, Origin) or len(self.data.files) <= 1

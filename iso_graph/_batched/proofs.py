"""Keeps the certificates of the batches on disk, until they can be written as one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import pyarrow as pa

from iso_graph._batched.intake import Intake
from iso_graph._certificate.file import Contents
from iso_graph._certificate.tables import common_schema, split, standard
from iso_graph._io.write.spill import Spill, Ticket
from iso_graph._result.fit import Fit


class Proofs:
    """Collects the tables of each batch's certificate on disk."""

    def __init__(self, intake: Intake) -> None:
        self._intake, self._spill = intake, Spill(intake.folder, "proofs")
        self._parts: dict[str, list[tuple[Ticket, pa.Schema]]] = defaultdict(list)

    def add(self, fit: Fit) -> pa.Table:
        """Store the tables of a batch's certificate, and return its arrays that have a value per row.

        The caller puts those arrays in input order.
        """
        share = split(fit._certificate(), fit.summary)
        for name, table in share.parts.items():
            self._parts[name].append((self._spill.put(table), table.schema))
        return share.arrays

    def contents(self, rows: Iterable[tuple[pa.Table, pa.Table]]) -> Contents:
        """Return what `write_certificate` takes. `rows` yields the chunks of the output, each with its arrays."""
        intake = self._intake
        edges = None if intake.options.x or intake.options.is_hierarchy else intake.edges_with_steps()
        return Contents(intake.options, rows, {name: self._chunks(name) for name in self._parts}, edges)

    def _chunks(self, name: str) -> Iterator[pa.Table]:
        """Yield one table of the certificate batch by batch, cast to a common schema."""
        portions = [portion for portion in self._parts[name] if portion[0].rows] or self._parts[name][:1]
        common = common_schema([schema for _, schema in portions])
        for ticket, _ in portions:
            table = standard(self._spill.get(ticket))
            yield table if table.schema == common else table.cast(common)

"""GFF3 and GTF. They stream through, and only the selected genes are kept."""

import re
from collections import defaultdict
from collections.abc import Iterator, Set
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import unquote

from orjax.errors import InputError
from orjax.io.genes.lines import Splitter, find_splitter, is_position, is_remark
from orjax.io.genes.selection import Selection, select_hint
from orjax.io.genes.status import has_lost_function, is_pseudogene, is_status
from orjax.io.genes.symbols import is_receptor
from orjax.io.notes import Doubt
from orjax.io.source import Source
from orjax.io.tables.headings import HEADINGS, NAMES, simplified
from orjax.io.tables.rows import Row, clean, error_at, quoted, some
from orjax.io.tables.table import MAX_ROWS, Table
from orjax.model.parameters import MAX_ALLELES

_FIELDS = 9
_MAX_TITLES = 5
_ACCESSIONS = {
    "so:0000704": "gene",
    "so:0001217": "protein_coding_gene",
    "so:0000336": "pseudogene",
    "so:0000043": "processed_pseudogene",
    "so:0001760": "non_processed_pseudogene",
    "so:0001759": "unitary_pseudogene",
    "so:0001841": "polymorphic_pseudogene",
    "so:0000462": "pseudogenic_region",
    "so:0000516": "pseudogenic_transcript",
    "so:0000234": "mrna",
}
_GENE_TYPE = re.compile(r"(.*_)?(pseudo)?gene(_segment)?|pseudogenic_region|pseudogene_by_.*|gene_with_.*")
_SILENT_ON_STATUS = re.compile(r"gene_with_.*|(nuclear|predicted)_gene")
_GFF3_START = re.compile(r'\s*[^\s=;"]+\s*=')
_GTF_ATTRIBUTE = re.compile(r'([^\s;"]+)\s+(?:"([^"]*)"|([^\s;]+))')
_GTF_COMMENT = re.compile(r'("[^"]*")|(?<=[ ;])#.*')  # A # between quotes starts none.
# Tags, each list from the best down, as Ensembl, GENCODE, NCBI, MGI and FlyBase write them.
_NAME_TAGS = ("gene_name", "gene_symbol", "Name", "gene", "symbol", "name")
_BIOTYPE_TAGS = ("gene_biotype", "gene_type", "mgi_type", "biotype")
_TRANSCRIPT_BIOTYPE_TAGS = ("transcript_biotype", "transcript_type", "biotype")
_OWN_COLUMNS = ("name", "gene_id", "biotype")
_NO_BIOTYPE = "gene"


class Feature(NamedTuple):
    """The fields of a line that say what a gene is."""

    line: int
    source: str
    kind: str
    attributes: str


@dataclass
class _Gene:
    line: int
    name: str
    id: str
    biotype: str
    attributes: dict[str, str]
    parents: list[str]

    def status(self, transcript_biotypes: Set[str]) -> str:
        """Its own biotype or, failing that, its transcripts'. One working transcript makes a working gene."""
        if has_lost_function(transcript_biotypes):
            return "polymorphic_pseudogene"
        if self.biotype != _NO_BIOTYPE or not transcript_biotypes:
            return self.biotype
        return min(transcript_biotypes, key=lambda word: (not is_status(word), is_pseudogene(word), word))


def gff_splitter(source: Source) -> Splitter | None:
    """How to split the lines, if the file is GFF3 or GTF."""
    features = source.sample[: source.sample.index("##FASTA")] if "##FASTA" in source.sample else source.sample
    splitter = find_splitter(features, _is_feature, _FIELDS - 1)
    if splitter and any(
        simplified(splitter.fields(line)[-1]) in HEADINGS for line in features[:1] if not is_remark(line)
    ):
        return None  # A table that was made from an annotation, with one attribute under a heading of its own.
    declared = any(line.startswith("##gff-version") for line in source.sample[:3])
    return splitter or (Splitter("\t", _FIELDS - 1) if declared else None)


def _is_feature(fields: list[str]) -> bool:
    if len(fields) not in (_FIELDS - 1, _FIELDS):
        return False
    start, end, _, strand, phase = fields[3:8]
    placed = is_position(start) and is_position(end)
    return placed and strand.strip() in ("+", "-", ".", "?") and phase.strip()[:1] in (".", "0", "1", "2")


def _features(source: Source, splitter: Splitter, notes: list[str]) -> Iterator[Feature]:
    started = False
    for number, line in source.lines():
        if line.startswith(("##FASTA", ">")):
            return
        if is_remark(line):
            continue
        fields = splitter.fields(line)
        if _is_feature(fields):
            started = True
            kind = clean(fields[2]).casefold()
            yield Feature(number, fields[1].strip(), _ACCESSIONS.get(kind, kind), "".join(fields[_FIELDS - 1 :]))
        elif started or "=" in line or "gene_id" in line:
            raise error_at(
                source.path,
                number,
                f"{quoted(line)} is not GFF3 or GTF, which have nine fields between tabs: sequence, source, type, "
                "start, end, score, strand, phase and attributes. Correct the line, or download the file again.",
            )
        elif len(notes) < _MAX_TITLES:
            notes.append(f"Skipped as a title: line {number} ({quoted(line)}).")


def _gff3_attributes(text: str) -> dict[str, str]:
    """`Parent` keeps its escapes, since it is a list, in which only a bare comma separates."""
    pairs = (pair.partition("=") for pair in text.split(";"))
    escaped = {unquote(tag.strip()): value.strip() for tag, _, value in pairs}
    return {tag: value if tag == "Parent" else unquote(value) for tag, value in escaped.items()}


def _gtf_attributes(text: str) -> dict[str, str]:
    if " #" in text or ";#" in text:
        text = _GTF_COMMENT.sub(r"\1", text)
    return {tag: in_quotes or bare for tag, in_quotes, bare in _GTF_ATTRIBUTE.findall(text)}


def _first(attributes: dict[str, str], tags: tuple[str, ...]) -> str:
    return next((clean(attributes[tag]) for tag in tags if attributes.get(tag)), "")


def _parents(attributes: dict[str, str]) -> list[str]:
    return [unquote(parent.strip()) for parent in attributes.get("Parent", "").split(",") if parent.strip()]


def _biotype(feature: Feature, attributes: dict[str, str]) -> str:
    if is_pseudogene(feature.kind) or attributes.get("pseudo") == "true" or "pseudogene" in attributes:
        return "pseudogene"
    is_biotype = _GENE_TYPE.fullmatch(feature.kind) and not _SILENT_ON_STATUS.fullmatch(feature.kind)
    return _first(attributes, _BIOTYPE_TAGS) or (feature.kind if is_biotype else _NO_BIOTYPE)


def _transcript_biotype(feature: Feature, attributes: dict[str, str]) -> str:
    if feature.kind.startswith("pseudogenic_") or is_pseudogene(feature.kind):
        return "pseudogene"
    if feature.kind == "mrna" and not _first(attributes, _TRANSCRIPT_BIOTYPE_TAGS):
        return "pseudogene" if attributes.get("pseudo") == "true" else "protein_coding"
    # Ensembl's older GTF has the biotype in place of the source.
    return _first(attributes, _TRANSCRIPT_BIOTYPE_TAGS) or (feature.source if is_status(feature.source) else "")


class _Collector:
    """The selected genes among the features that it is shown."""

    def __init__(self, source: Source, selection: Selection | None, expected: Set[str]) -> None:
        self.genes: dict[str, _Gene] = {}
        self.transcript_biotypes: dict[str, set[str]] = defaultdict(set)
        self.seen_any = False
        self.lookalikes: set[str] = set()
        self.of_other_types: dict[str, Feature] = {}
        self._path = source.path
        self._selection = selection
        self._wanted = {*expected, *HEADINGS.difference(NAMES)} - {*map(simplified, (*_OWN_COLUMNS, *_BIOTYPE_TAGS))}
        self._wanted -= {"pseudo", "pseudogene"}
        self._last_gene = ""
        self._rejected = ""  # How the lines of the last gene of a GTF file begin, if it was not selected.

    def add_gff3(self, feature: Feature) -> None:
        if feature.kind in ("exon", "cds"):
            return
        attributes = _gff3_attributes(feature.attributes)
        parents = _parents(attributes)
        if _GENE_TYPE.fullmatch(feature.kind) and not self._is_transcript(feature, attributes):
            self._last_gene = attributes.get("ID") or f"line {feature.line}"
            self._add(self._last_gene, feature, attributes)
            return
        for parent in parents:
            # A transcript may stand above its gene, which is then not yet known to be unwanted.
            if parent in self.genes or parent != self._last_gene:
                self._add_transcript(parent, feature, attributes)
        name = _first(attributes, _NAME_TAGS)
        if not parents and is_receptor(name) and len(self.of_other_types) < MAX_ROWS:
            self.of_other_types[name] = feature

    def _is_transcript(self, feature: Feature, attributes: dict[str, str]) -> bool:
        """Ensembl gives some transcripts the type pseudogene. But a gene too may have a parent, such as an operon."""
        parents = _parents(attributes)
        if not parents or feature.kind == "gene":
            return False
        return "transcript_id" in attributes or self._last_gene in parents

    def finish(self) -> None:
        """Take for transcripts the pseudogenes whose parent has turned out to be a gene."""
        for identity, gene in list(self.genes.items()):
            parents = [parent for parent in gene.parents if parent in self.genes and parent != identity]
            if parents and is_pseudogene(gene.biotype):
                del self.genes[identity]
                self.transcript_biotypes[parents[0]].add(gene.biotype)

    def add_gtf(self, feature: Feature) -> None:
        if self._rejected and feature.attributes.startswith(self._rejected):
            return
        attributes = _gtf_attributes(feature.attributes)
        identity = attributes.get("gene_id") or _first(attributes, _NAME_TAGS)
        if not identity:
            return
        known = self.genes.get(identity)
        if known is None or (known.biotype == _NO_BIOTYPE and _biotype(feature, attributes) != _NO_BIOTYPE):
            self._add(identity, feature, attributes)
        if identity not in self.genes:
            self._rejected = f'gene_id "{identity}"' if _first(attributes, _NAME_TAGS) else ""
        elif feature.kind != "gene" or is_status(feature.source):
            self._add_transcript(identity, feature, attributes)

    def _add_transcript(self, identity: str, feature: Feature, attributes: dict[str, str]) -> None:
        if biotype := _transcript_biotype(feature, attributes):
            self.transcript_biotypes[identity].add(biotype)

    def _add(self, identity: str, feature: Feature, attributes: dict[str, str]) -> None:
        self.seen_any = True
        gene_id = _first(attributes, ("gene_id", "ID")).removeprefix("gene:").removeprefix("gene-")
        name = _first(attributes, _NAME_TAGS) or gene_id
        if self._selection and not (self._selection.matches(name) or self._selection.matches(gene_id)):
            self.transcript_biotypes.pop(identity, None)
            self.lookalikes.update(filter(self._selection.nearly_matches, [name]))
            return
        kept = {tag: clean(value) for tag, value in attributes.items() if simplified(tag) in self._wanted}
        self.genes[identity] = _Gene(
            feature.line, name, gene_id, _biotype(feature, attributes), kept, _parents(attributes)
        )
        limit = MAX_ROWS if self._selection or kept else MAX_ALLELES // 2
        if len(self.genes) > limit:
            remedy = "Select fewer." if self._selection else select_hint()
            raise InputError(f"{self._path} has more than the limit of {limit:,} genes. {remedy}")


def read_gff(source: Source, splitter: Splitter, selection: Selection | None, expected: Set[str]) -> Table:
    """A row for each selected gene: name, id and biotype, then the attributes with a role or an `expected` name."""
    notes: list[str] = []
    collector = _Collector(source, selection, expected)
    dialect = ""
    for feature in _features(source, splitter, notes):
        if not dialect and feature.attributes.strip(" ."):
            dialect = "GFF3" if _GFF3_START.match(feature.attributes) else "GTF"
        if dialect == "GFF3":
            collector.add_gff3(feature)
        else:
            collector.add_gtf(feature)
    collector.finish()
    if not collector.seen_any:
        raise InputError(
            f"{source.path} has no genes. Give GFF3 with features of type gene or pseudogene, "
            "or GTF with a gene_id on each line."
        )
    genes = collector.genes.values()
    tags = list(dict.fromkeys(tag for gene in genes for tag in gene.attributes))
    rows = []
    for identity, gene in collector.genes.items():
        status = gene.status(collector.transcript_biotypes[identity])
        rows.append(Row(gene.line, [gene.name, gene.id, status, *(gene.attributes.get(tag, "") for tag in tags)]))
    notes.insert(0, f"{source.path} was read as {dialect}.")
    read = {gene.name for gene in genes}
    others = {name: feature for name, feature in collector.of_other_types.items() if name not in read}
    if listed := [f"{quoted(name)} ({quoted(other.kind)}, line {other.line})" for name, other in others.items()]:
        notes.append(Doubt(f"Receptors were left out, since their type is not gene or pseudogene: {some(listed)}."))
    aliases = (
        dict.fromkeys(map(simplified, _NAME_TAGS), 0) | {"id": 1} | dict.fromkeys(map(simplified, _BIOTYPE_TAGS), 2)
    )
    header = [*_OWN_COLUMNS, *tags]
    return Table(source, header, rows, len(header), "\t", notes, aliases, passed_over=sorted(collector.lookalikes))

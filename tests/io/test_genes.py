"""Gene tables: roles, statuses, zones and energies."""

import pytest

from orjax.errors import InputError
from orjax.io.genes.gene_table import read_gene_table
from orjax.model.genes import Gene
from orjax.wording import command_line


@pytest.fixture
def read(tmp_path):
    def read(text, **columns):
        (tmp_path / "t.txt").write_text(text, encoding="utf-8")
        return read_gene_table(tmp_path / "t.txt", columns)

    return read


def test_annotation_written_by_r(read):
    table = read(
        '"type"\t"score"\t"gene_id"\t"gene_type"\t"gene_name"\n'
        '"1"\t"gene"\tNA\t"G01.3"\t"protein_coding"\t"Or1-ps1"\n'
        '"2"\t"gene"\tNA\t"G02.1"\t"transcribed_unprocessed_pseudogene"\t"Or2"\n'
    )
    assert table.genes == (Gene("Or1-ps1"), Gene("Or2", functional=False))
    assert "('gene_name'), not from column 4 ('gene_id')" in table.notes[0]


def test_a_complete_column_of_symbols_is_preferred(read):
    assert read("id,symbol,mgi_symbol\nG1,Or1,Or1\nG2,,Or2\n").genes == (Gene("Or1"), Gene("Or2"))


@pytest.mark.parametrize(
    ("heading", "working", "broken"),
    [
        ("Gene type", "Protein coding", "polymorphic_pseudogene"),
        ("biotype", "protein_coding", "protein_coding_LoF"),
        ("Feature Type", "protein coding gene", "pseudogenic region"),
        ("status", "INTACT", "non-functional"),
        ("biotype", "gene", "pseudogene"),
        ("type", "gene", "pseudogene"),
        ("Locus type", "gene with protein product", "pseudogene"),
        ("anything", "gene with protein product", "pseudogene"),
        ("status", "yes", "no"),
        ("functional", "TRUE", "false"),
        ("pseudogene", "No", "Yes"),
        ("is_pseudogene", "0", "1"),
        ("non-functional", "F", "T"),
    ],
)
def test_statuses(read, heading, working, broken):
    assert read(f"gene,{heading}\nOr1,{working}\nOr2,{broken}\n").genes == (Gene("Or1"), Gene("Or2", False))


def test_an_index_is_rounded_and_words_are_unplaced(read):
    table = read("gene;Zone index\nA;1,49\nB;2,5\nC;low expression\nD;unusual\nE;\nF;NA\nG;1,5\n")
    assert [(gene.name, gene.zone) for gene in table.genes] == [("A", "1"), ("B", "3"), ("G", "2")]
    assert table.unplaced == ("C", "D", "E", "F")
    assert "1 'low expression', 1 'unusual', 1 empty, 1 'NA'): 4 of 7" in table.notes[-1]


def test_labels_are_merged(read):
    table = read("gene,zone\nA,Dorsal\nB,DORSAL.\nC,ventral\nD,NA\n")
    assert [gene.zone for gene in table.genes] == ["Dorsal", "Dorsal", "ventral"]
    assert table.unplaced == ("D",)


def test_columns_can_be_named_or_switched_off(read):
    text = "a,b,zone,Binding energy (kT)\nx,Or1,1,−2.5\n"
    assert read(text, name="B", zone="none").genes == (Gene("Or1", energy=-2.5),)
    assert read(text, name="2", energy="NONE").genes == (Gene("Or1", zone="1"),)


@pytest.mark.parametrize(
    ("text", "genes"),
    [
        ("Orco\nOr1\nOr2", [Gene("Orco"), Gene("Or1"), Gene("Or2")]),
        ("Or1", [Gene("Or1")]),
        ("My receptors, in no order\nOr1\nOr2\n", [Gene("Or1"), Gene("Or2")]),
        ("Or1,pseudogene\nOr2,functional\n", [Gene("Or1", False), Gene("Or2")]),
        ("Or1\tgene\nOr2\tpseudogene\n", [Gene("Or1"), Gene("Or2", False)]),
        ("Or1,520\nOr2,130\n", [Gene("Or1"), Gene("Or2")]),
    ],
)
def test_no_header(read, text, genes):
    table = read(text)
    assert list(table.genes) == genes
    assert "No header" in str(table.notes)
    assert "column 1 is the name" in str(table.notes)


def test_options_settle_columns_without_a_header(read):
    text = "Or1,no,2,-1.5\nOr2,yes,1,0.5\n"
    assert read(text, status="2", zone="3", energy="4").genes[0] == Gene("Or1", False, "2", -1.5)
    assert read(text, pseudogene="2", zone="none", energy="none").genes == (Gene("Or1"), Gene("Or2", False))


@pytest.mark.parametrize("heading", ["inferred zone index", "Zone (Tan and Xie)", "predicted_zone"])
def test_a_zone_under_a_longer_heading(read, heading):
    assert [gene.zone for gene in read(f"gene name\t{heading}\nOr1\t1.05\nOr2\t2.6\n").genes] == ["1", "3"]


@pytest.mark.parametrize("heading", ["gene_name", "name", "Gene name"])
def test_a_description_is_not_the_name(read, heading):
    assert read(f"symbol,{heading}\nOr1,olfactory receptor 1\n").genes == (Gene("Or1"),)


def test_a_gene_repeated_for_each_transcript_counts_once(read):
    table = read("gene,transcript\nOr1,T1\nOr1,T2\nOr2,T3\n")
    assert table.genes == (Gene("Or1"), Gene("Or2"))
    assert "'Or1' (lines 2 and 3)" in " ".join(table.notes)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("gene,status\nOr1,intact\nOr2,lncRNA\n", {}, "line 3.*'lncRNA'"),
        ("gene,status\nOr1,not a pseudogene\n", {}, "line 2.*unknown"),
        ("gene,energy\nOr1,1\nOr2,\n", {}, "line 3.*missing"),
        ("gene,energy\nOr1,-50.5\n", {}, "line 2.*-50 to 50"),
        ("gene,zone\nOr1,1\nOr1,2\n", {}, "line 3.*also on line 2"),
        ("gene,zone\nOr1,NA\n", {}, "zone=none"),
        ("functional,zone\nyes,dorsal\nno,ventral\n", {}, "no column that looks like gene names"),
        ("Or1,0\nOr2,1\n", {}, "no header.*column 2 could be the status.*status=COLUMN"),
        ("Or1,2\nOr2,7\n", {}, "could be the zone or the energy"),
        ("Or1,2,-1.5\nOr2,1,0.5\n", {"zone": "2"}, "column 3 could be the energy"),
        ("gene,zone 2018\nOr1,2\n", {}, "zone=2.*zone=none"),
        ("gene,likely pseudogene\nOr1,yes\n", {}, "status=2.*status=none"),
        ("gene,status,type\nOr1,intact,pseudogene\n", {}, "line 2.*Say which is the status"),
        ("gene,remark\nOr1,\nOr2,pseudogene\n", {}, "line 2.*missing.*status=none"),
        ("gene\nOr1\n", {"zones": "1"}, "Did you mean 'zone'"),
        ("gene\nOr1\n", {"name": "none"}, "need names"),
        ("gene\nOr1\n", {"name": "1", "zone": "gene"}, "two roles"),
    ],
)
def test_refusals(read, text, columns, message):
    with command_line(), pytest.raises(InputError, match=message):
        read(text, **columns)


@pytest.mark.parametrize(
    ("text", "trait", "values"),
    [
        ("gene,propensity (%)\nOr1,90\nOr2,150\n", "propensity", [0.9, 1.5]),
        ("gene\tpropensity\nOr1\t1.125\nOr2\t1.050\n", "propensity", [1.125, 1.05]),
        ("gene;propensity\nOr1;1,125\nOr2;1,050\n", "propensity", [1.125, 1.05]),
        ("gene\tenergy\nOr1\t-1.125\nOr2\t2.000\n", "energy", [-1.125, 2]),
        ("gene\tzone\nOr1\t1.125\nOr2\t2.000\n", "zone", ["1", "2"]),
        ("gene,status,copies\nOr1,intact,1\nOr1,pseudogene,1\n", "functional", [True, False]),
        ("1\th\tgene\t1\t9\t.\t+\t.\tID=Or1;propensity=1.2\n", "propensity", [1.2]),
        (
            "1\th\tgene\t1\t9\t.\t+\t.\tID=a%2Cb;Name=Or1\n1\th\tgene\t1\t9\t.\t+\t.\tID=a;Name=Or2\n"
            "1\th\tpseudogenic_transcript\t1\t9\t.\t+\t.\tID=t;Parent=c,a%2Cb\n",
            "functional",
            [False, True],
        ),
    ],
)
def test_a_value_keeps_its_meaning(read, text, trait, values):
    assert [getattr(gene, trait) for gene in read(text).genes] == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gene,propensity (‰)\nOr1,90\n", "scale"),
        ("gene,copies (%)\nOr1,100\n", "scale"),
        ("gene,energy %\nOr1,10\n", "scale"),
        ("gene,status,copies\nOr1,intact,2\nOr1,pseudogene,2\n", "alleles of one gene"),
        ("gene,ranking_seed\nOr1,1\nOr2,2\n", "line 3: the ranking seed is 2"),
        ("gene,ranking_seed\nOr1,1.8E+19\n", "all the digits"),
        ("gene,zone,zone_share\nOr1,a,1\nOr2,a,2\n", "line 3: the share of zone 'a'"),
    ],
)
def test_a_value_that_would_lose_its_meaning_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)

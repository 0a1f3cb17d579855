"""Made-up files with the names and the layout of the published ones that the manual's studies read."""

import numpy as np
import openpyxl

WORKBOOK = "Excel2_Expression_and_Assignment_mat.xlsx"
LABELS = "oeHBCdiff_clusterLabels.txt"
# For each cluster, from basal cells to mature neurons, the cells with 0, 1, 2, ... receptors.
# Those of clusters 10 and 9 are as published, up to 8 receptors, so that each model gets the manual's verdict.
TALLIES = {
    3: (30, 15, 4),
    2: (15, 8, 2),
    14: (11, 10, 5),
    10: (1, 3, 2, 4, 4, 1, 2, 1, 8),
    9: (5, 26, 30, 10, 3, 2, 2, 0, 1),
    12: (0, 1, 2),
}
IN_EVERY_CELL = ("Olfr613", "Olfr856-ps1")


def write_cells(folder):
    """A workbook of 0 and 1 with genes down and cells across, and a cluster for those cells and one more."""
    random = np.random.default_rng(0)
    clusters = np.repeat(list(TALLIES), [sum(tally) for tally in TALLIES.values()])
    receptors = np.concatenate([np.repeat(range(len(tally)), tally) for tally in TALLIES.values()])
    cells = [f"PLATE1_N{number}_S1" for number in range(len(clusters))]
    genes = [f"Olfr{number}" for number in range(1, 61)]
    workbook = openpyxl.Workbook()
    sheet = workbook.active
    sheet.title = "expression_mat"
    sheet.append([None, *cells])
    expressed = random.permuted(np.arange(len(genes))[:, None] < receptors, axis=0)
    for gene, row in zip(genes, expressed, strict=True):
        sheet.append([gene, *row.astype(int).tolist()])
    for gene in IN_EVERY_CELL:
        sheet.append([gene, *[1] * len(cells)])
    other = workbook.create_sheet("assignment_mat")
    other.append([None, *genes])
    other.append(["clus1", *[1] * len(genes)])
    workbook.save(folder / WORKBOOK)
    lines = [f"{cell}\t{cluster}\n" for cell, cluster in zip(cells, clusters, strict=True)]
    (folder / LABELS).write_text("".join(lines) + "PLATE2_N1_S1\t1\n", encoding="utf-8")

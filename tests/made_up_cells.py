"""Made-up files with the names and the layout of the published ones that the manual's studies read."""

import numpy as np
import openpyxl

WORKBOOK = "Excel2_Expression_and_Assignment_mat.xlsx"
LABELS = "oeHBCdiff_clusterLabels.txt"
# The mean number of receptors in a cell of each cluster, from basal cells to mature neurons.
# It falls from cluster 10 to 9 as in the published cells. That is what the rule `none` cannot give.
RECEPTORS = {3: 0.3, 2: 0.4, 14: 0.8, 10: 5.4, 9: 2.0, 12: 1.0}
CELLS = (49, 25, 26, 26, 79, 3)  # in each cluster, as published
IN_EVERY_CELL = ("Olfr613", "Olfr856-ps1")


def write_cells(folder):
    """A workbook of 0 and 1 with genes down and cells across, and a cluster for those cells and one more."""
    random = np.random.default_rng(0)
    clusters = np.repeat(list(RECEPTORS), CELLS)
    cells = [f"PLATE1_N{number}_S1" for number in range(len(clusters))]
    genes = [f"Olfr{number}" for number in range(1, 61)]
    workbook = openpyxl.Workbook()
    sheet = workbook.active
    sheet.title = "expression_mat"
    sheet.append([None, *cells])
    chances = np.array([RECEPTORS[cluster] for cluster in clusters]) / len(genes)
    for gene in genes:
        sheet.append([gene, *random.binomial(1, chances).tolist()])
    for gene in IN_EVERY_CELL:
        sheet.append([gene, *[1] * len(cells)])
    other = workbook.create_sheet("assignment_mat")
    other.append([None, *genes])
    other.append(["clus1", *[1] * len(genes)])
    workbook.save(folder / WORKBOOK)
    lines = [f"{cell}\t{cluster}\n" for cell, cluster in zip(cells, clusters, strict=True)]
    (folder / LABELS).write_text("".join(lines) + "PLATE2_N1_S1\t1\n", encoding="utf-8")

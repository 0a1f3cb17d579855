"""Every experiment of Tian, Zhang, Sannerud and Xing (PNAS 2016), through orjax's public API alone."""

NAMES = ("fig2", "fig3", "fig4", "fig5", "s1", "s2", "s3", "s4", "s5", "movie", "table1", "beyond")

from orjax.cli import main

main()

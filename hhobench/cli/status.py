"""``hhobench status``: show which cases in a store are done, failed or still to do."""

from argparse import ArgumentParser, Namespace

from hhobench.cli.run import exit_code


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("store", help="a folder or a URL")


def execute(arguments: Namespace) -> int:
    from hhobench.report.terminal import status_text
    from hhobench.store.artefacts import inventory
    from hhobench.store.results import list_results, open_results
    from hhobench.store.store import Store
    from hhobench.sweep.units import format_size

    runs = list_results(arguments.store)
    code = 0
    for name, version in {run["name"]: run["version"] for run in runs}.items():
        results = open_results(arguments.store, name, version)
        print(status_text(results))
        if earlier := [run["version"] for run in runs if run["name"] == name and run["version"] != version]:
            print(f"Earlier code versions: {', '.join(earlier)}")
        print()
        code |= exit_code(results)
    if not runs:
        print("The store holds no results yet.")
    print(f"Operators and meshes take {format_size(sum(inventory(Store(arguments.store)).values()))}.")
    return code

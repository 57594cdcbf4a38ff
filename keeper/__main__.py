import sys

from keeper.signals import hold_signals


def main() -> None:
    if sys.argv[1:2] == ["run"]:
        hold_signals()  # before the imports, which take long enough for one to arrive

    from keeper import cli

    cli.main()


if __name__ == "__main__":
    main()

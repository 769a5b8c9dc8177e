import os


def main() -> None:
    # Our matrices are small, and idle BLAS threads spin on the cores that the fit needs. This must be set
    # before numpy loads, and is for the command alone: a program that imports rydaq keeps its own setting.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from rydaq.live.stopping import exit_if_work_was_left

    try:
        from rydaq import cli

        cli.main()
    except KeyboardInterrupt:  # while the libraries load
        raise SystemExit(130) from None
    except SystemExit as leaving:
        # After Ctrl-C, a stuck thread of a driver or of the compiler must not keep the process.
        exit_if_work_was_left(leaving.code if isinstance(leaving.code, int) else 1)
        raise


if __name__ == "__main__":
    main()

"""`parfv plot`."""

from argparse import Namespace

from parfv.errors import InputError
from parfv.results.page.report import write_page


def main(options: Namespace) -> int:
    try:
        path = write_page(options.results)
    except OSError as error:
        raise InputError(
            f"{error.filename} cannot be written: {error.strerror}. Plot a copy of the results."
        ) from None
    print(f"Wrote {path}, and its pictures in {path.with_name('pictures')}")
    return 0

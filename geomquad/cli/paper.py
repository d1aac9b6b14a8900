"""`geomquad paper`"""

from pathlib import Path
from typing import Annotated

import typer

from geomquad.cli.terminal import console, say


def paper(
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="Gets tracking.png and rms.csv.")
    ] = Path("paper"),
) -> None:
    """Repeat the paper's helix experiment in simulation, and set its errors beside ours."""
    from rich.table import Table

    from geomquad.plots.paper import plot_experiments
    from geomquad.plots.style import png
    from geomquad.simulation.paper import ASSUMPTIONS, KR, KW, PUBLISHED, reproduce
    from geomquad.text.outputs import require_writable, write_files

    require_writable(out)
    experiments = reproduce()
    header = ["kr", "kv", *(f"{source} {axis}" for source in ("paper", "ours") for axis in "xyz")]
    rows = [
        [f"{e.kr:g}", f"{e.kv:g}", *(f"{error:.4f}" for error in (*published, *e.rms))]
        for e, published in zip(experiments, PUBLISHED.values(), strict=True)
    ]
    columns = [*header[:2], *(f"{name.replace(' ', '_')} [m]" for name in header[2:])]
    text = "".join(",".join(row) + "\n" for row in (columns, *rows))
    write_files({out / "tracking.png": png(plot_experiments(experiments)), out / "rms.csv": text})

    say(f"RMS tracking error [m] of the Bumblebee, with kR = {KR} and kw = {KW}:")
    table = Table(*header, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    console().print(table)
    first, *_, last = PUBLISHED.values()
    for source, low, high in (("the paper's", first, last), ("our", experiments[0].rms, experiments[-1].rms)):
        falls = ", ".join(f"{1 - b / a:.0%} in {axis}" for axis, a, b in zip("xyz", low, high, strict=True))
        say(f"From the lowest gains to the highest, {source} error falls by {falls}.")
    say("The paper flew hardware on a helix that it does not define, so compare trends only. We assume:")
    for assumption in ASSUMPTIONS:
        say(f"- {assumption}")
    say(f"Wrote {out / 'tracking.png'} and {out / 'rms.csv'}")

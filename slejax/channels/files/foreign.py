"""Files that are never read, each named for what it is, with the line that converts it."""

import zipfile
from pathlib import Path

from slejax.channels.files.stored import Refusal

_SHEET = (
    "a spreadsheet",
    "pandas.read_excel({path!r}, header=None).to_csv({csv!r}, header=False, index=False)",
)
_TENSOR = (
    "a PyTorch file, which is a pickle and is never loaded",
    "numpy.save({npy!r}, torch.load({path!r}, 'cpu', weights_only=True).numpy(force=True))",
)
_PICKLE = (
    "a pickle, which is never loaded, since it can run any code",
    "numpy.save({npy!r}, pandas.read_pickle({path!r}))",
)
_TABLE = "a Parquet table", "pandas.read_parquet({path!r}).to_csv({csv!r}, index=False)"
_IN_ARCHIVE = {"workbook.xml": _SHEET, "content.xml": _SHEET, "data.pkl": _TENSOR}
_STARTS = {
    b"\xd0\xcf\x11\xe0": _SHEET,
    b"PAR1": _TABLE,
    b"\x80\x02\x8a\x0al\xfc\x9cF": _TENSOR,
    **{bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)},
}


def refuse_foreign(path: Path, start: bytes) -> None:
    """Raise if the file, which begins with `start`, is of one of those kinds."""
    kinds = [kind for mark, kind in _STARTS.items() if start.startswith(mark)]
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            names = {name.rpartition("/")[2] for name in archive.namelist()}
        kinds = [kind for name, kind in _IN_ARCHIVE.items() if name in names]
    for what, line in kinds[:1]:
        files = {suffix: str(path.with_name(f"{path.name}.{suffix}")) for suffix in ("csv", "npy")}
        raise Refusal(f"it is {what}. Convert it with\n{line.format(path=str(path), **files)}")

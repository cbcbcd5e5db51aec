"""Small recordings in the formats of microscopes, from arrays with the axes P, T, C, Z, Y, X."""

import json
import struct

import numpy as np
import tifffile

OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID='


def by_file(data, name_of):
    """`name_of` gets a plane's position, time, channel and depth."""
    files = {}
    for place in np.ndindex(data.shape[:4]):
        files.setdefault(name_of(*place), []).append(place)
    return files


def write_ome(folder, data, name_of, described_in=None, stated="", per_image=""):
    """With `described_in`, only that file has the XML: a master, or a companion."""
    folder.mkdir(exist_ok=True)
    files, images = by_file(data, name_of), ""
    sizes = " ".join(f'Size{a}="{n}"' for a, n in zip("TCZYX", data.shape[1:], strict=True))
    for position in range(len(data)):
        links = [
            f'<TiffData FirstT="{t}" FirstC="{c}" FirstZ="{z}" IFD="{page}">'
            f'<UUID FileName="{name}">urn:{name}</UUID></TiffData>'
            for name, places in files.items()
            for page, (p, t, c, z) in enumerate(places)
            if p == position
        ]
        pixels = f'<Pixels DimensionOrder="XYZTC" Type="{data.dtype}" {sizes} {stated}>'
        images += f"<Image>{pixels}{''.join(links)}{per_image}</Pixels></Image>"
    for name in {*files, described_in} - {None}:
        link = f'<BinaryOnly MetadataFile="{described_in}"/>'
        xml = f'{OME}"urn:{name}">{images if described_in in (None, name) else link}</OME>'
        if name in files:
            pages = np.array([data[place] for place in files[name]])
            options = {"description": xml.encode(), "metadata": None, "photometric": "minisblack"}
            tifffile.imwrite(folder / name, pages, **options)
        else:
            (folder / name).write_text(xml, encoding="utf-8")
    return folder


def _with_header(path, pages, header):
    """A TIFF whose first directory is preceded by `header`. Returns the pages' offsets."""
    path.parent.mkdir(exist_ok=True)
    note = (51123, "s", 0, json.dumps({"PixelSizeUm": 0.65}), False)
    path.write_bytes(b"II*\0" + bytes(4) + header + bytes(len(header) % 2))
    with tifffile.TiffWriter(path, append=True) as writer:
        for page in pages:
            writer.write(page, metadata=None, extratags=[note])
    with tifffile.TiffFile(path) as file:
        return [(page.offset, page.dataoffsets[0]) for page in file.pages]


def _summary(data, **more):
    stated = {"MicroManagerVersion": "2", "Frames": data.shape[1], "Interval_ms": 1500, **more}
    return struct.pack("<II", 2355492, len(text := json.dumps(stated).encode())) + text


def write_micro_manager(folder, data, name_of, **more):
    summary = _summary(data, **more)
    for name, places in by_file(data, name_of).items():
        path, start = folder / name, struct.pack("<6I", 54773648, 0, 0, 0, 0, 0)
        offsets = _with_header(path, [data[place] for place in places], start + summary)
        rows = [(c, z, t, p, at) for (p, t, c, z), (at, _) in zip(places, offsets, strict=True)]
        content = bytearray(path.read_bytes())
        content[12:16] = struct.pack("<I", len(content))
        path.write_bytes(content + np.array([3453623, len(rows), *np.ravel(rows)], "<u4").tobytes())
    return folder


def write_ndtiff(folder, data, name_of, time_step=1):
    index = b""
    for name, places in by_file(data, name_of).items():
        header = struct.pack("<3I", 483729, 3, 3) + _summary(data)
        offsets = _with_header(folder / name, [data[place] for place in places], header)
        for (p, t, c, z), (_, at) in zip(places, offsets, strict=True):
            axes = {"channel": "ab"[c], "z": z - 1, "time": t * time_step, "position": p}
            for text in (json.dumps(axes), name):
                index += struct.pack("<I", len(text)) + text.encode()
            index += struct.pack("<8I", at, *data.shape[:3:-1], 1, 0, 0, 0, 0)
    (folder / "NDTiff.index").write_bytes(index)
    return folder

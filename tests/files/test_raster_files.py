"""Rasters from GeoTIFF, ESRI's text grids and tables of pixels."""

import numpy as np
import pyproj
import pytest

import gpudpp as dpp
from gpudpp._cli.main import main

HEIGHTS = np.random.default_rng(1).integers(0, 99, (8, 5)) / 4
BOX = dpp.Box([500_000, 4_000_000], [500_080, 4_000_100])
HEADER = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n"


def saved_raster(folder, kind):
    x, y = BOX.lower[0] + 5 + 10 * np.arange(8), BOX.lower[1] + 10 + 20 * np.arange(5)
    rows = [(a, b, HEIGHTS[i, j]) for j, b in enumerate(y) for i, a in enumerate(x)][::-1]
    if kind == "tif":
        rasterio = pytest.importorskip("rasterio")
        grid = rasterio.Affine(10, 0, BOX.lower[0], 0, -20, BOX.upper[1])
        with rasterio.open(
            folder / "h.tif", "w", "GTiff", 8, 5, 1, "EPSG:32630", grid, "float32"
        ) as file:
            file.write(HEIGHTS.T[::-1], 1)
        return folder / "h.tif"
    corner = "NCOLS 8\nNROWS 5\nXLLCORNER 500000\nYLLCORNER 4000000\nDX 10\nDY 20\n"
    texts = {
        "asc": corner + "\n".join(" ".join(map(str, row)) for row in HEIGHTS.T[::-1]),
        "csv": '"","x","y","value"\n'
        + "\n".join(f'"{i}",{a},{b},{h}' for i, (a, b, h) in enumerate(rows)),
        "txt": "Height;Northing;Easting\r\n"
        + "\r\n".join(f"{h};{b};{a}".replace(".", ",") for a, b, h in rows),
        "xyz": "\n".join(f"{a} {b} {h}" for a, b, h in rows),
        "tsv": "x\ty\tz\n" + "\n".join(f"{a}\t{b}\t{h}" for a, b, h in rows),
    }
    (folder / f"h.{kind}").write_text(texts[kind], "utf-16" if kind == "txt" else "utf-8")
    return folder / f"h.{kind}"


@pytest.mark.parametrize("kind", ["tif", "asc", "csv", "txt", "xyz", "tsv"])
def test_a_raster_reads_the_same_from_every_kind_of_file(tmp_path, kind):
    found = dpp.read_raster(saved_raster(tmp_path, kind))
    np.testing.assert_array_equal(found.values, HEIGHTS)
    assert found.box == BOX


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y,a,b\n0,0,1,1\n0,1,1,1\n1,0,1,1\n1,1,1,1", "choose the values"),
        ("x,y,a\n0,0,1\n0,1,1\n1,0,1\n1.37,1,1\n3,0,2", "regular grid"),
        ("x,y,a\n0,0,1\n0,1,1\n1,0,1\n1,0,2", "a pixel twice"),
        ("ncols 3\nnrows", "damaged"),
        (HEADER + "1 2 3\n4 5", "5 values for 3 columns and 2 rows"),
        (HEADER + "1 2 3 0\n4 5 6 0", "8 values for 3 columns and 2 rows"),
        (HEADER + "1 2 #REF!\n4 5 6", "#ref!"),
        ("x,y,a\n0,0,1\n0,1,2\n1,0,3\n1,1,wet", "'wet'"),
    ],
)
def test_a_file_that_is_no_raster_is_refused(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(dpp.InputError, match=words):
        dpp.read_raster(tmp_path / "a.csv")


def test_the_command_takes_a_covariate_from_a_file(tmp_path, capsys):
    data = dpp.sample(dpp.Poisson(0.01), window=BOX, rng=1)
    data.save(tmp_path / "p.npz")
    command = f"fit {tmp_path}/p.npz --family poisson --bootstrap 0 --trend h --covariate"
    assert main([*command.split(), f"h={saved_raster(tmp_path, 'csv')}:value"]) == 0
    slope = dpp.fit(data, dpp.Poisson, trend="h", covariates={"h": HEIGHTS}).coefficients["h"]
    assert f"{slope:.5g}" in capsys.readouterr().out
    assert main([*command.split(), "h"]) == 2


def written(folder, kind, values, scale=1):
    """A file with these values on the unit square, which declares no code for a missing one."""
    path, size = folder / f"r.{kind}", len(values)
    if kind == "tif":
        rasterio = pytest.importorskip("rasterio")
        grid = rasterio.Affine(1 / size, 0, 0, 0, -1 / size, 1)
        with rasterio.open(path, "w", "GTiff", size, size, 1, None, grid, "float32") as file:
            file.write(values.T[::-1], 1)
            file.scales = [scale]
    elif kind == "asc":
        header = f"ncols {size}\nnrows {size}\nxllcorner 0\nyllcorner 0\ncellsize {1 / size}"
        np.savetxt(path, values.T[::-1], "%.10g", header=header, comments="")
    else:
        centres = (np.indices(values.shape).reshape(2, -1).T + 0.5) / size
        np.savetxt(path, np.c_[centres, values.ravel()], "%.10g")
    return path


@pytest.mark.parametrize("kind", ["xyz", "asc", "tif"])
def test_a_code_for_no_value_needs_no_declaring(tmp_path, kind):
    heights = np.add.outer(np.linspace(0, 2, 50), np.zeros(50))
    data = dpp.sample(dpp.Thinned(dpp.Poisson(2000), np.exp(-heights)), rng=1)
    for code in (-9999, -999.9, -32768, -3.4e38, 1.70141e38):
        heights[48:, 49] = heights[0, :10] = code
        raster = dpp.read_raster(written(tmp_path, kind, heights))
        np.testing.assert_array_equal(np.isnan(raster.values), heights == code, str(code))
    fit = dpp.fit(data, dpp.Poisson, trend="h", covariates={"h": raster})
    assert fit.coefficients["h"] == pytest.approx(-0.92, abs=0.005)


def test_a_code_is_found_before_the_scale_and_only_if_it_stands_apart(tmp_path):
    depths = np.array([[-9999, -10.0], [-20, -30]])
    scaled = dpp.read_raster(written(tmp_path, "tif", depths, scale=0.5))
    np.testing.assert_array_equal(scaled.values, [[np.nan, -5], [-10, -15]])
    path = written(tmp_path, "xyz", depths)
    np.testing.assert_array_equal(dpp.read_raster(path, nodata=[]).values, depths)
    assert np.isnan(dpp.read_raster(path, nodata=[-10, -9999]).values[0]).all()
    depths[1, 1] = -10_400
    np.testing.assert_array_equal(dpp.read_raster(written(tmp_path, "xyz", depths)).values, depths)


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "24947011.0 2,5 NA\n4 5 6",
        "\ufeff" + HEADER.upper().replace("\n", "\r\n") + " 24947011\t2.5\r\n* 4\r\n5 6\r\n",
        HEADER.replace("corner 0", "center 0.5") + "NODATA_value 0\n24947011 2.5 0\n4 5 6\n",
    ],
)
def test_a_text_grid_keeps_its_digits_and_its_gaps(tmp_path, text):
    (tmp_path / "g.asc").write_bytes(text.encode())
    raster = dpp.read_raster(tmp_path / "g.asc")
    np.testing.assert_array_equal(raster.values.T, [[4, 5, 6], [24947011, 2.5, np.nan]])
    assert raster.box == dpp.Box([0, 0], [3, 2])


def test_a_text_grid_takes_its_system_from_the_file_beside_it(tmp_path):
    pytest.importorskip("rasterio")
    (tmp_path / "h.prj").write_text(pyproj.CRS(32630).to_wkt("WKT1_ESRI"))
    assert dpp.read_raster(saved_raster(tmp_path, "asc")).crs.to_epsg() == 32630


@pytest.mark.parametrize("header", ["x,y,cover\n", ""])
def test_classes_in_words_are_read(tmp_path, header):
    rows = "0.5,0.5,grass\n0.5,1.5, wood\n1.5,0.5,wood\n1.5,1.5,marsh\n2.5,0.5,NA\n2.5,1.5,grass"
    (tmp_path / "c.csv").write_text(header + rows)
    raster = dpp.read_raster(tmp_path / "c.csv")
    assert raster.levels == ("grass", "marsh", "wood")
    np.testing.assert_array_equal(raster.values, [[0, 2], [2, 1], [np.nan, 0]])


def test_a_table_whose_first_pixels_are_masked_still_holds_numbers(tmp_path):
    rows = (f"{i // 20},{i % 20},{'NA' if i < 350 else i / 2}" for i in range(400))
    (tmp_path / "m.csv").write_text("x,y,height\n" + "\n".join(rows))
    raster = dpp.read_raster(tmp_path / "m.csv")
    assert (raster.levels, raster.values[19, 19], np.isnan(raster.values).sum()) == ((), 199.5, 350)

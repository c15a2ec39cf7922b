"""The page, driven in Chromium."""

import json
import shlex

import numpy as np
import tifffile
from scenes import graph, scene
from view.driver import Viewer

import lipgraph


def written_by(command, viewer, cli, monkeypatch):
    monkeypatch.chdir(viewer.folder)
    assert cli(*shlex.split(command)[1:], "--overwrite", "--quiet").status == 0
    return tifffile.imread("big-enhanced.tif")


def test_at_100_percent_the_pixels_are_those_of_the_copied_command(visit, viewer, cli, monkeypatch):
    screen_scale = 1.5  # so that a pixel of the screen is not one of CSS
    page = visit(viewer, device_scale_factor=screen_scale, permissions=["clipboard-read", "clipboard-write"])
    page.click("#actual")
    page.locator("[data-param=a] input[type=range]").fill("80")
    page.select_option("[data-param=algebra] select", "vorobel")
    page.type_param("algebra", "2")
    assert page.shows("#command", "--set algebra=vorobel:p=2 --set a=8 --plugin plugin.py")
    page.click("#copy")
    assert page.shows("#copy", "Copied")
    # The plugin is not needed, and would stay loaded in this process.
    command = page.evaluate("navigator.clipboard.readText()").removesuffix("--plugin plugin.py")
    after, before = written_by(command, viewer, cli, monkeypatch), tifffile.imread(viewer.folder / "big.tif")

    page.drag((400, 300), (1199, 699))  # to the top left corner
    page.drag((400, 300), (360, 280))
    shown = page.pixels()[..., :3]
    (height, width, _), top, left = shown.shape, int(20 * screen_scale), int(40 * screen_scale)
    view, middle = np.s_[top : top + height, left : left + width], (width + 1) // 2
    assert np.array_equal(shown[:, :middle], before[view][:, :middle])
    assert np.array_equal(shown[:, middle:], after[view][:, middle:])
    assert page.inner_text("#quality") == "Exact"

    page.drag((page.locator("#wipe").bounding_box()["x"] + 12, 200), (0, 200))
    assert np.array_equal(page.pixels()[..., :3], after[view])


def test_a_draft_says_so_until_the_exact_pixels_come(page):
    held = []
    page.route(
        "**/frame", lambda route: held.append(route) if "area" in route.request.post_data_json else route.continue_()
    )
    page.select_option("#graphs", "fuzzy")
    assert page.shows("#quality", "Draft from a 1/2 copy")
    page.unroute("**/frame")
    assert page.shows("#quality", "Exact, averaged to 1/2")


def test_a_burst_of_moves_asks_for_few_frames_and_ends_on_the_last(page):
    page.click("#actual")
    page.settled()
    asked = []
    page.on("request", lambda request: request.url.endswith("frame") and asked.append(request.post_data_json))
    page.locator("[data-param=a] input[type=range]").evaluate(
        "slider => { for (let at = 1; at <= 100; at++) { slider.value = at; slider.oninput(); } }"
    )
    assert page.settled().shows("#command", "a=10")
    gains = [order["edited"]["params"]["a"] for order in asked if "edited" in order]
    assert (set(gains), gains[-1]) == ({0.1, 10}, 10)


def test_a_bad_parameter_gives_a_message_and_keeps_the_picture(page):
    good = page.pixels()
    page.type_param("b", "180")
    assert page.shows("[data-param=b].wrong", 'did you mean "180/255"?')
    assert page.shows("#quality", "Not up to date")
    assert page.is_disabled("#download")
    assert np.array_equal(page.pixels(), good)
    page.click("[data-param=b] .reset")
    assert page.shows("#quality", "Exact")
    assert page.is_hidden("#message")


def test_required_parameters_are_asked_for_and_each_graph_keeps_its_tuning(page):
    page.select_option("#graphs", "level_slice")
    assert page.shows("#message", "Set low and high")
    page.type_param("low", "40/255")
    page.type_param("high", "0.5")
    page.check("[data-param=keep] input")
    assert page.shows("#command", "--set low=40/255 --set high=0.5 --set keep=true")
    page.select_option("#graphs", "multiscale")
    page.get_by_label("gains 2").fill("20")
    page.select_option("[data-param=kind] select", "box")
    page.select_option("[data-param=algebra] select", "tangent")
    assert page.shows("#command", "--set algebra=tangent --set 'gains=[1,2,5]' --set kind=box")
    assert page.settled().is_hidden("#message")
    page.select_option("#graphs", "log_ratio")
    assert page.shows("#command", "log_ratio big.tif big-enhanced.tif --set a=3")


def test_a_click_on_a_node_shows_its_value(page, viewer):
    page.select_option("#graphs", "affine")
    page.click("#actual")
    page.click("[data-node=f]")
    assert page.shows("#legend", "element[patrascu] · black is -1, white is 1")
    unchanged = page.pixels()
    page.press("#wipe", "End")
    assert np.abs(page.pixels().astype(int) - unchanged).max() <= 1

    page.click("[data-node=gain]")
    with lipgraph.Picture(viewer.folder / "big.tif") as picture:
        assert page.shows("#legend", f"constant real · {picture.statistics('affine')['gain'][0]:.4g}")
    page.click("#legend button")
    assert page.shows("#after-tag", "After")


def test_mistakes_in_the_json_are_marked_on_their_lines_and_an_edit_can_be_downloaded(page):
    page.edit_json('"op": "sub"', '"op": "subb"')
    assert page.shows("#problems", "did you mean 'sub'?")
    lines = page.input_value("textarea").splitlines()
    assert "subb" in lines[int(page.inner_text("#lines .wrong")) - 1]

    page.edit_json('"op": "subb"', '"op": "add"')
    assert page.shows("#command", "run log_ratio-tuned.json big.tif")
    with page.expect_download() as download:
        page.click("#download")
    tuned = json.loads(download.value.path().read_text())
    assert download.value.suggested_filename == "log_ratio-tuned.json"
    assert (tuned["nodes"]["detail"]["op"], lipgraph.load(tuned).params["a"]) == ("add", 3)

    page.edit_json('"default": 5', '"default": 7')
    page.wait_for_selector("[data-param=a] .reset", state="hidden")
    assert page.input_value("[data-param=a] input[type=text]") == "7"

    page.type_param("a", ".5")
    assert page.input_value("[data-param=a] input[type=text]") == "0.5"

    page.edit_json('"sigma": "$sigma"', '"sigma": 2')
    assert page.shows("#notes", "no node uses $sigma")


def test_planes_bands_and_histograms_of_a_stack_whose_names_look_like_markup(visit, tmp_path):
    markup = "<img alt><b>&amp;"
    stack = np.stack([scene("u2", 5, seed=seed) for seed in range(3)])
    stack[2, ..., 4] = 65535
    stack[2, :, :20] = 0  # nodata
    tifffile.imwrite(
        tmp_path / f"{markup}.tif",
        stack,
        photometric="minisblack",
        planarconfig="contig",
        extratags=[(42113, "s", 0, "0")],
    )
    content = graph(
        params={markup: {"default": 1, "help": markup}}, **{markup: ("scale", "image", {"by": f"${markup}"})}
    )
    (tmp_path / "mine.json").write_text(json.dumps(content | {"description": markup}))
    with Viewer(tmp_path, f"{markup}.tif", "--graph", "mine.json") as viewer:
        page = visit(viewer)
        for place in ("#file", "#description", ".control .name", ".control p", "#drawing", "#command"):
            assert page.shows(place, markup)
        assert page.locator("img").count() == 1  # the logo
        assert page.inner_text("#image-facts") == "131 × 97 · 5 bands · 16-bit · 3 planes"  # noqa: RUF001
        page.locator("#planes input").fill("2")
        page.select_option("#bands", label="Band 5")
        assert page.shows("#histogram-before", "100.0% white")
        shown = page.pixels()
        row = shown[len(shown) // 2, :, 0]
        assert set(row[30:60]) == {0x3A, 0x50}, "nodata is a checkerboard"
        assert set(row[200:260]) == {255}
        page.get_by_role("textbox", name=markup).fill("0")
        page.keyboard.press("Enter")
        assert page.shows("#histogram-after", "100.0% black")
    page.click("#zoom-in")
    assert page.shows("#message", "lipgraph view has stopped")

"""The service's page, in headless Chromium."""

import os
import shutil

import pytest
from conftest import sentences
from playwright.sync_api import expect, sync_playwright

MARKUP = ["<script>document.title='run'</script>", "<img/src=x/onerror=document.title='run'>"]
BROWSERS = ["chromium", "chromium-browser", "google-chrome"]


@pytest.fixture
def page():
    program = os.environ.get("GRAMSTORE_BROWSER") or next(filter(None, map(shutil.which, BROWSERS)))
    with sync_playwright() as playwright:
        # No name resolves, so the browser reaches nothing but the service.
        browser = playwright.chromium.launch(
            executable_path=program, args=["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        )
        page, faults = browser.new_page(), []
        page.on("pageerror", faults.append)
        page.on("console", lambda message: "Failed to load" in message.text or faults.append(message.text))
        page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url))
        expect.set_options(timeout=30_000)
        yield page
        browser.close()
    assert faults == []


def test_each_panel_shows_what_the_commands_say(sandbox, page):
    sandbox.build(sentences(1, 500))
    with sandbox.serving() as url:
        page.goto(f"{url}/#sentence=aab+aac+absent&first=aac&second=aad")
        [scored] = sandbox.lines("score", "store", "--words", stdin="aab aac absent")
        labels = ["unknown" if word["oov"] else f"{word['order']}-gram" for word in scored["words"]]
        expect(page.locator(".token bdi")).to_have_text(["aab", "aac", "absent", "</s>"])
        expect(page.locator(".token small")).to_contain_text(labels)
        colours = page.locator(".token").evaluate_all(
            "all => all.map(token => getComputedStyle(token).backgroundColor)"
        )
        assert len(set(colours)) == 4

        [related] = sandbox.lines("related", "store", "aac", "aad", "--explain", "-k7")
        expect(page.locator("#related strong")).to_have_text(f"{related['score']:.3f}")
        expect(page.locator("#related bdi")).to_have_text(
            [found["context"] for found in related["explanation"]["strongest"]]
        )
        expect(page.locator("#bytes .bar")).to_have_count(12)

        page.locator("#next button").get_by_text("aab", exact=True).click()
        expect(page.locator("#context")).to_have_value("<s> aab")
        expect(page.locator("#next button")).to_have_text(
            [line["word"] for line in sandbox.lines("next", "store", "<s> aab", "-k8")]
        )

        sandbox.build(["aab aac"], "--segments", "counts")
        expect(page.locator("#versions .serving")).to_contain_text("2, served")
        expect(page.locator("#score")).to_contain_text("has no lm segment")
        expect(page.locator("#next button")).to_have_text(["aac"])


def test_markup_in_the_corpus_and_in_queries_stays_text(sandbox, page):
    sandbox.build([f"{word} {' '.join(MARKUP)} end" for word in ["cat", "dog"]], "--stemmer", "none")
    with sandbox.serving() as url:
        page.goto(f"{url}/#context=cat&first=cat&second=dog")
        page.locator("#sentence").fill(" ".join(MARKUP))
        expect(page.locator(".token bdi")).to_have_text([*MARKUP, "</s>"])
        expect(page.locator("#next button").first).to_have_text(MARKUP[0])
        expect(page.locator("#related bdi")).to_have_text([f"<s> {MARKUP[0]}", " ".join(MARKUP)])
        page.locator("#second").fill(f"{MARKUP[1]} b c")
        expect(page.locator("#related .error")).to_contain_text(MARKUP[1])
        assert page.title() == "gramstore" and page.locator("main script, main img").count() == 0


def test_the_vectors_relate_and_list_words_which_stay_text(sandbox, page):
    lines = [f"{word} {MARKUP[1]} {other}" for word in ["cat", "dog"] for other in ["fur", "paw"]]
    sandbox.build([*lines, "sea wave salt"] * 5, "--segments", "contexts,vectors", "--stemmer", "none")
    with sandbox.serving() as url:
        page.goto(f"{url}/#first=cat+fur&second=dog+fur&phrase=cat+zork")
        [related] = sandbox.lines("related", "store", "cat fur", "dog fur", "--method", "vector")
        expect(page.locator("#related strong")).to_have_text(f"{related['score']:.3f}")
        expect(page.locator("#related td bdi")).to_have_text(["fur", "fur", "cat", "dog"])
        nearest = [line["word"] for line in sandbox.lines("similar", "store", "cat", "-k8")]
        expect(page.locator("#similar button")).to_have_text(nearest)
        expect(page.locator("#similar")).to_contain_text("no vector for “zork”")
        page.locator("#similar button").get_by_text(MARKUP[1], exact=True).click()
        expect(page.locator("#phrase")).to_have_value(MARKUP[1])
        page.select_option("#method", "trwp")
        expect(page.locator("#related")).to_contain_text("shared contexts")
        assert page.title() == "gramstore" and page.locator("main script, main img").count() == 0


def test_it_asks_for_the_token(sandbox, page):
    sandbox.build(["a b"])
    with sandbox.serving("--token-file", sandbox.write("token", "secret")) as url:
        page.goto(url)
        for token, status in [("wrong é", "not the right one"), ("secret", "Serving version 1")]:
            page.locator("#token").fill(token)
            page.locator("#token").press("Enter")
            expect(page.locator("#status")).to_contain_text(status)
        expect(page.locator("#next button").first).to_have_text("a")
        assert "secret" not in page.url


def test_drawn_sentences_start_with_the_prompt_and_stay_text(sandbox, page):
    sandbox.build([f"aab {MARKUP[1]} aac"] * 20)
    with sandbox.serving() as url:
        page.goto(f"{url}/#prompt=aab&temperature=0")
        expect(page.locator("#sample bdi")).to_have_text([f"aab {MARKUP[1]} aac"] * 4)
        page.fill("#temperature", "-1")
        page.click("#draw")
        expect(page.locator("#sample .error")).to_contain_text("temperature")
        assert page.title() == "gramstore"

"""The tab that the other tests read a site in must notice a missing file, and only that."""


def cancel_loading(page, folder):
    """Open a page, ask for a file and cancel the request, and give the browser's word for what happened."""
    (folder / "page.html").write_text("<p>Whales</p>", encoding="utf-8")
    page.goto((folder / "page.html").as_uri())
    with page.expect_event("requestfailed") as event:
        page.evaluate(
            """() => {
                document.body.append(Object.assign(document.createElement('script'), {src: 'a script.js?v=1'}));
                stop();
            }"""
        )
    return event.value.failure


def test_a_cancelled_request_is_a_fault_only_if_the_file_is_missing(page, faults, tmp_path):
    assert cancel_loading(page, tmp_path) == "net::ERR_ABORTED"
    assert "could not load" in faults.pop()
    (tmp_path / "a script.js").write_text("", encoding="utf-8")
    assert cancel_loading(page, tmp_path) == "net::ERR_ABORTED"
    assert faults == []


def test_a_missing_file_is_a_fault(page, faults, tmp_path):
    (tmp_path / "page.html").write_text('<script src="lost.js"></script>', encoding="utf-8")
    with page.expect_event("requestfailed"), page.expect_console_message():
        page.goto((tmp_path / "page.html").as_uri())
    assert any(fault.endswith("lost.js: net::ERR_FILE_NOT_FOUND") for fault in faults)
    faults.clear()

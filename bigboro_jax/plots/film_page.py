"""A web page that plays a film, and needs no other file."""

import base64
import html
import io
import json
from collections.abc import Iterable
from string import Template

from PIL import Image

from bigboro_jax.escape.description import chain_in_words, in_words
from bigboro_jax.escape.recording import Recording

FRAMES_A_SECOND, LAST_SECONDS = 10, 2

_PAGE = Template("""<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>$title</title>
<style>
body { max-width: 800px; margin: 0 auto; padding: 8px; font: 15px/1.4 sans-serif }
html { background: white; color: #222 }
img { width: 100% }
nav { display: flex; gap: 12px; align-items: center }
button { width: 5em; font: inherit }
input { flex: 1; min-width: 0 }
p, pre { overflow-wrap: anywhere; white-space: pre-wrap }
</style>
<img id="picture" alt="$outcome" src="$last">
<nav>
<button id="play">Play</button>
<input id="frame" type="range" min="0" max="$end" value="0" aria-label="Frame">
<output id="count"></output>
</nav>
<p>$words<br>$outcome</p>
<details><summary>Settings</summary><pre>$settings</pre></details>
<script>
const pictures = $pictures;
const [picture, play, frame, count] = ["picture", "play", "frame", "count"]
  .map(id => document.getElementById(id));
pictures.push(picture.src);
let timer = null;
function show(index) {
  frame.value = index;
  picture.src = pictures[index];
  count.value = (index + 1) + " / " + pictures.length;
}
function pause() {
  clearInterval(timer);
  timer = null;
  play.textContent = "Play";
}
function start() {
  show(frame.valueAsNumber == $end ? 0 : frame.valueAsNumber);
  play.textContent = "Pause";
  timer = setInterval(() => {
    show(frame.valueAsNumber + 1);
    if (frame.valueAsNumber == $end) pause();
  }, $milliseconds);
}
play.onclick = () => timer === null ? start() : pause();
frame.oninput = () => { pause(); show(frame.valueAsNumber); };
matchMedia("(prefers-reduced-motion: reduce)").matches ? show(0) : start();
</script>
</html>
""")


def _address(picture: Image.Image) -> str:
    picture.save(file := io.BytesIO(), "png")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def page(film: Recording, pictures: Iterable[Image.Image]) -> str:
    """Return the page's HTML. Without JavaScript it shows the last frame."""
    *earlier, last = map(_address, pictures)
    texts = {
        "title": chain_in_words(film.settings),
        "words": in_words(film.settings),
        "outcome": film.outcome,
        "settings": json.dumps(film.settings, ensure_ascii=False),
    }
    return _PAGE.substitute(
        {
            key: html.escape(text.encode(errors="backslashreplace").decode())
            for key, text in texts.items()
        },
        pictures=json.dumps(earlier),
        last=last,
        end=len(earlier),
        milliseconds=1000 // FRAMES_A_SECOND,
    )

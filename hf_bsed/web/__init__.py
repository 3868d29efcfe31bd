"""The page of `hf-bsed demo` and `hf-bsed review`: a server, and the browser's side in `static/`."""

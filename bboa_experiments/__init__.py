"""The experiments behind the manual's figures. They are not in the wheel; `commands` lists them."""

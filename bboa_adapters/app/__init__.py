"""The page that `bboa app` serves. It translates forms into a study's actions, and the views into HTML."""

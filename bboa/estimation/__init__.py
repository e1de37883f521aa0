"""What each setting gives, and how surely; and which known setting runs next. All follows from the history."""

"""The layers below, called in order: preparing a study, and fitting it."""

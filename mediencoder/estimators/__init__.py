"""Stage 2: from features, a question and folds to each subject's scores."""

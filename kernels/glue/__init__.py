"""Small transforms that sit between estimators."""

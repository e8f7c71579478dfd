"""The builders of the models, lexicons and rules that the package ships."""

"""Covering LPs, solved by SCIP. Nothing here knows of Spark or of a model."""

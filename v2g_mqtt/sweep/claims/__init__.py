"""Each paper's tables and figures, regenerated from many solves of its scheme."""

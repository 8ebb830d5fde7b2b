"""Who got each post from whom: the choice of a parent, the parent model, and the trees."""

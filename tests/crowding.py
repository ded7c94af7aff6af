"""The test that no tick labels overprint."""

from itertools import combinations

from dkqs.figures.style import styled


@styled()  # or the ticks would be others than those that are drawn
def overprinted(figure):
    """List the pairs of drawn tick labels that overlap."""
    figure.draw_without_rendering()
    pairs = []
    for axes in figure.axes:
        for own in (axes, *axes.child_axes):
            for axis in (own.xaxis, own.yaxis):
                axis.get_majorticklabels()  # which brings all ticks up to date
                low, high = sorted(axis.get_view_interval())
                ticks = [
                    tick
                    for tick in axis.get_major_ticks() + axis.get_minor_ticks()
                    if low <= tick.get_loc() <= high
                ]
                labels = [text for tick in ticks for text in (tick.label1, tick.label2) if text.get_visible()]
                labels = [text for text in labels if text.get_text() and text.get_alpha() != 0]
                pairs += [
                    (one.get_text(), other.get_text())
                    for one, other in combinations(labels, 2)
                    if one.get_window_extent().overlaps(other.get_window_extent())
                ]
    return pairs

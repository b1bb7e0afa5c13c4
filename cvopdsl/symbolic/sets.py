def same_set(rewriter, form, wanted):
    return rewriter.shape(form, wanted)

from cvopdsl.symbolic.quadratics import Quadratic
from cvopdsl.symbolic.forms import Form


class Rewriter:
    def __init__(self, shop):
        self.shop = shop

    def unfolded(self, form):
        return form

    def signed(self, form):
        return self.shape(form, 1)

    def shape(self, form, wanted):
        if self.shop.know(form).meets(wanted):
            return form
        if wanted and self.shop.know(form).quadratic:
            found = Quadratic.of(self.shop, form.times(wanted)).convex_form(self.shop)
            return found and found.times(wanted)
        return None

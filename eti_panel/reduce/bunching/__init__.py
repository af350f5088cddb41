"""From person-years, or from a table of counts, to bins around each year's kink."""

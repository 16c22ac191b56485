# Fits Markdown for a terminal: headings rise a level, links become their text,
# and a table, which would be too wide, becomes a list of terms.

BEGIN {
	manual["srpmd.md"] = "srpmd(8)"
	manual["cli.md"] = "srpmctl(8)"
	manual["configuration.md"] = "srpmd.conf(5)"
}

function unlink(line,    link, text, page) {
	while (match(line, /\[[^][]*\]\([^()]*\)/)) {
		text = page = link = substr(line, RSTART + 1, RLENGTH - 2)
		sub(/\]\(.*/, "", text)
		sub(/.*\]\(/, "", page)
		sub(/#.*/, "", page)
		if (page != "" && page != text)
			text = text " (see " (page in manual ? manual[page] : page) ")"
		line = substr(line, 1, RSTART - 1) text substr(line, RSTART + RLENGTH)
	}
	return line
}

function split_row(line, cells,    count, i) {
	gsub(/\\\|/, "\001", line)
	count = split(substr(line, 2), cells, "|") - 1
	for (i = 1; i <= count; i++) {
		gsub(/^ +| +$/, "", cells[i])
		gsub(/\001/, "|", cells[i])
	}
	return count
}

# An empty first cell repeats the one above. Cells that are not the only one get their heading.
function print_row(line,    cells, count, i, text) {
	count = split_row(line, cells)
	term = cells[1] == "" ? term : cells[1]
	for (i = 2; i <= count; i++) {
		if (cells[i] == "")
			continue
		text = text " " (count == 2 || headings[i] == "Meaning" ? "" : headings[i] ": ") cells[i]
		if (cells[i] !~ /\.$/)
			text = text "."
	}
	printf "%s\n:%s\n\n", term, text
}

/^```/ { fenced = !fenced }
fenced { print; next }
/^# / { next }
/^## / { print "# " toupper(substr($0, 4)); next }
/^###/ { print substr($0, 2); next }
!/^\|/ { rows = 0; print unlink($0); next }
++rows == 1 { split_row($0, headings) }
rows > 2 { print_row(unlink($0)) }

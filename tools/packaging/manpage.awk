# Fits Markdown for a terminal: headings rise a level, links become their text,
# and a table, which would be too wide, becomes a list of terms.

BEGIN {
	manual["srpmd.md"] = "srpmd(8)"
	manual["cli.md"] = "srpmctl(8)"
	manual["configuration.md"] = "srpmd.conf(5)"
}

function unlink(line,    link, text, page, place) {
	while (match(line, /\[[^][]*\]\([^()]*\)/)) {
		text = page = link = substr(line, RSTART + 1, RLENGTH - 2)
		sub(/\]\(.*/, "", text)
		sub(/.*\]\(/, "", page)
		sub(/#.*/, "", page)
		place = page in manual ? manual[page] : "/usr/share/doc/srpm/docs/" page
		if (page != "")
			text = page == text ? place : text " (see " place ")"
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

# A table's headings introduce its list.
function print_headings(line) {
	split_row(line, headings)
	printf "*%s:*\n\n", headings[1]
}

# Where there are several cells after the term, each gets a line and its heading.
function print_row(line,    cells, count, i, text) {
	count = split_row(line, cells)
	for (i = 2; i <= count; i++)
		if (cells[i] != "")
			text = text (text == "" ? "" : "  \n ") " " \
				(count == 2 || headings[i] == "Meaning" ? "" : headings[i] ": ") cells[i]
	printf "%s\n:%s\n\n", cells[1], text
}

/^```/ { fenced = !fenced; print; next }
fenced { print "    " $0; next }
/^# / { next }
/^## / { print "# " toupper(substr($0, 4)); next }
/^###/ { print substr($0, 2); next }
!/^\|/ { rows = 0; print unlink($0); next }
++rows == 1 { print_headings($0) }
rows > 2 { print_row(unlink($0)) }

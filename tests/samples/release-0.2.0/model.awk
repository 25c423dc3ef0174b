BEGIN {
  stress = 3840 / ({{width}} * {{depth}} ^ 2)
  # ribs: {{ribs}}
  print "node stress" > "table.txt"
  print 1, stress / 2 > "table.txt"
  print 2, -stress > "table.txt"
}

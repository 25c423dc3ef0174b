BEGIN {
  print "cost =", ({{width}} - 3) ^ 2 + {{ribs:d}} + (ENVIRON["ALLOY"] == "steel")
  print "excess =", 3 - {{ribs}}
  print "alloy {{alloy}}"
}

\ The model of plants.mps in LP format: jtabu solve problems/plants.lp
Minimize
 COST: 9 NORTH + 11 SOUTH + 8 COAST - [ 0.06 NORTH^2 + 0.12 SOUTH^2 + 0.04 COAST^2 ] / 2
Subject To
 DEMAND: NORTH + SOUTH + COAST = 100
 POWER: 2 NORTH + SOUTH + 3 COAST <= 220
Bounds
 NORTH <= 70
 SOUTH <= 80
 COAST <= 50
End

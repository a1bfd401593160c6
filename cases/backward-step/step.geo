// Driver and Seegmiller's step, in step heights. The walls begin at x = -110.
X[] = {-130, -110, 0, 15, 50};
Y[] = {0, 1, 9};
For i In {0:4}
  For j In {0:2}
    If (i > 1 || j > 0)
      Point(10 * i + j + 1) = {X[i], Y[j], 0};
    EndIf
  EndFor
EndFor
counts[] = {8, 60, 110, 30};
growth[] = {0.8, 0.93, 1.015, 1.085};
For i In {0:4}
  For j In {0:2}
    If (i < 4 && (i > 1 || j > 0))
      Line(100 + 10 * i + j) = {10 * i + j + 1, 10 * i + j + 11};
      Transfinite Curve{100 + 10 * i + j} = counts[i] + 1 Using Progression growth[i];
    EndIf
    If (j < 2 && (i > 1 || j > 0))
      Line(200 + 10 * i + j) = {10 * i + j + 1, 10 * i + j + 2};
      Transfinite Curve{200 + 10 * i + j} = (j ? 81 : 41) Using Bump (j ? 0.015 : 0.1);
    EndIf
  EndFor
EndFor
For i In {0:3}
  For j In {0:1}
    If (i > 1 || j > 0)
      n = 10 * i + j;
      Curve Loop(n) = {100 + n, 210 + n, -101 - n, -200 - n};
      Plane Surface(n) = {n};
      Transfinite Surface{n};
      Recombine Surface{n};
    EndIf
  EndFor
EndFor
Physical Curve("inlet") = {201};
Physical Curve("outlet") = {240, 241};
Physical Curve("lead-in") = {101, 102};
Physical Curve("floor") = {120, 130};
Physical Curve("walls") = {111, 112, 122, 132, 220};
Physical Surface("fluid") = Surface{:};

// Schäfer and Turek's channel with a cylinder. To mesh it again: gmsh -2 cylinder.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2.2, 0.41};
Disk(2) = {0.2, 0.2, 0, 0.05};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};

e = 1e-4;
Physical Curve("inlet") = Curve In BoundingBox{-e, -e, -e, e, 0.41 + e, e};
Physical Curve("outlet") = Curve In BoundingBox{2.2 - e, -e, -e, 2.2 + e, 0.41 + e, e};
Physical Curve("walls") = Curve In BoundingBox{-e, -e, -e, 2.2 + e, e, e};
Physical Curve("walls") += Curve In BoundingBox{-e, 0.41 - e, -e, 2.2 + e, 0.41 + e, e};
Physical Curve("cylinder") = Curve In BoundingBox{0.1, 0.1, -e, 0.3, 0.3, e};
Physical Surface("fluid") = {3};

// Cells grow with the distance from the cylinder, and again down the channel.
Field[1] = MathEval;
Field[1].F = "Min(0.001 + 0.09 * Abs(Sqrt((x - 0.2)^2 + (y - 0.2)^2) - 0.05), 0.011 + 0.02 * Max(x - 0.45, 0))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.Binary = 1;
Mesh.MshFileVersion = 2.2;

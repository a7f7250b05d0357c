% Writes the files in this folder. Run it here, with GNU Octave: octave make.m
save_header_format_string("# Created by Octave");
G = reshape(mod((1:48) .^ 2, 37), 6, 8);
scan.sinogram = G;
scan.note = "two\n# name: lines";
scan.parts = {int16(G), cat(3, G, 2 * G)};
flat = ones(6, 8);
angles = 0:60:300;
save("text.mat", "scan", "flat", "angles");
save("-hdf5", "hdf5.mat", "scan", "flat");
save("-v7", "v7.mat", "scan", "flat", "angles");
save("-v4", "v4.mat", "G");
save("-ascii", "ascii.mat", "G");
save("-binary", "binary.mat", "G");

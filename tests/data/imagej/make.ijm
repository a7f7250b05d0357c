// Writes the files in this folder. Run it here, with ImageJ: java -jar ij.jar -batch make.ijm
function paint(offset) {
    for (x = 0; x < 8; x++)
        for (y = 0; y < 6; y++)
            setPixel(x, y, pow(1 + y + 6 * x, 2) % 37 + offset);
}
folder = getDirectory("cwd");

newImage("stack", "16-bit composite-mode", 8, 6, 2, 3, 1);
for (c = 0; c < 2; c++)
    for (z = 0; z < 3; z++) {
        Stack.setPosition(c + 1, z + 1, 1);
        paint(1000 * c + 100 * z);
    }
saveAs("Tiff", folder + "hyperstack.tif");

newImage("table", "16-bit black", 8, 6, 1);
paint(0);
run("Fire");
saveAs("Tiff", folder + "display-table.tif");

newImage("line", "16-bit black", 8, 6, 1);
paint(0);
run("Calibrate...", "function=[Straight Line] unit=mV text1=[0 10] text2=[-3 2]");
print("ImageJ shows " + getValue(1, 0) + " at x = 1, y = 0");
saveAs("Tiff", folder + "calibrated.tif");

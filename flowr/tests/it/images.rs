//! The image functions, with real PNG files.

use crate::support::Flow;

const WRITE: &str =
    "write = image/image_write; input.filename.always = 'a.png'; input.width.always = 2
                     readline/json -> write/grid";
const BUFFER: &str = "buffer = image/image_buffer; input.filename.always = 'a.png'
                      readline/json/0 -> buffer/pixel
                      readline/json/1 -> buffer/value
                      readline/json/2 -> buffer/size";

fn rgb(flow: &Flow) -> Vec<u8> {
    let file = std::io::Cursor::new(std::fs::read(flow.path("a.png")).unwrap());
    let mut reader = png::Decoder::new(file).read_info().unwrap();
    let mut samples = vec![0; reader.output_buffer_size().unwrap()];
    assert_eq!(reader.next_frame(&mut samples).unwrap().color_type, png::ColorType::Rgb);
    samples
}

fn reader(flow: Flow) -> Flow {
    flow.root("read = image/image_read; input.filename.once = 'a.png'\nread -> stdout")
}

#[test]
fn a_grid_is_truncated_clamped_and_read_back() {
    let flow = Flow::new(WRITE);
    for grid in ["[[-5,1.9],[300,7]]", "[-5,1.9,300,7]"] {
        flow.run("", grid).succeeded("");
        assert_eq!(rgb(&flow), [0, 0, 0, 1, 1, 1, 255, 255, 255, 7, 7, 7]);
    }
    let expected = r#"{"pixels":[0,1,255,7],"pixels_eof":[0,1,255,7,null],"size":[2,2],"grid":[[0,1],[255,7]],"pixel_coords":[[0,0,0],[1,0,1],[0,1,255],[1,1,7]],"width":2,"height":2}"#;
    reader(flow).run("", "").succeeded(&format!("{expected}\n"));
}

#[test]
fn the_buffer_is_written_at_the_end_even_after_a_failure() {
    let flow = Flow::new(BUFFER);
    flow.run("", "[[1,0],[1,2,3],[2,1]]\n[[2,0],[0,0,0],[2,1]]")
        .failed("", &["outside the 2×1 image"]);
    assert_eq!(rgb(&flow), [0, 0, 0, 1, 2, 3]);
}

#[test]
fn bad_images_are_refused() {
    Flow::new(WRITE).run("", "[[1,2],[3]]").failed("", &["row 1"]);
    Flow::new(WRITE).run("", "[]").failed("", &["0×0"]);
    Flow::new(BUFFER).run("", "[[0,0],[0,0,0],[1000000,1000000]]").failed("", &["67108864 pixels"]);
    reader(Flow::empty().file("a.png", "GIF89a and more"))
        .run("", "")
        .failed("", &["`a.png` as a PNG"]);

    let mut huge = Vec::new();
    drop(png::Encoder::new(&mut huge, 100_000, 100_000).write_header().unwrap());
    reader(Flow::empty().file("a.png", huge)).run("", "").failed("", &["100000×100000"]);
}

#[test]
fn what_is_transparent_is_read_over_white() {
    for (colour, samples) in [
        (png::ColorType::GrayscaleAlpha, &[0, 0, 0, 128, 9, 255][..]),
        (png::ColorType::Rgba, &[0, 0, 0, 0, 0, 0, 0, 128, 9, 9, 9, 255]),
    ] {
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, 3, 1);
        encoder.set_color(colour);
        encoder.write_header().unwrap().write_image_data(samples).unwrap();
        let sketch =
            "read = image/image_read; input.filename.once = 'a.png'\nread/pixels -> stdout";
        Flow::new(sketch).file("a.png", bytes).run("", "").succeeded("[255,127,9]\n");
    }
}

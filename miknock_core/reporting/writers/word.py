"""A Word document with real headings, captions and tables, so that parts can be pasted into a manuscript."""

import io
import re
from typing import Any, TypeGuard

from docx import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement, parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Cm, Pt, RGBColor
from docx.text.paragraph import Paragraph as WordParagraph

from miknock_core.reporting.content import SHADE, Grid, Paragraph, Report, Row
from miknock_core.reporting.drawing.charts import Figure
from miknock_core.reporting.drawing.layout import FONT, WIDTH, Drawing, Label, Shape, pages
from miknock_core.reporting.text import RIGHT_TO_LEFT, displayed, printable
from miknock_core.reporting.writers.pdf import pictures

WIDTH_CM = 17
INK = RGBColor(0x1F, 0x29, 0x33)
STYLES = {"plain": "Normal", "warning": "Warning", "reference": "Reference"}
ALIGNMENTS = {"start": WD_ALIGN_PARAGRAPH.LEFT, "middle": WD_ALIGN_PARAGRAPH.CENTER, "end": WD_ALIGN_PARAGRAPH.RIGHT}
# All but Latin, Greek, Cyrillic and the common signs, which the fonts that come with Typst have.
OTHER_SCRIPTS = re.compile("[^\x00-\u052f\u1e00-\u22ff]")
DRAWINGS = "http://schemas.microsoft.com/office/word/2010/wordprocessing"
GROUP = (
    f'<wpg:wgp xmlns:wpg="{DRAWINGS}Group" {nsdecls("a")}><wpg:cNvGrpSpPr/><wpg:grpSpPr><a:xfrm>'
    '<a:off x="0" y="0"/><a:ext {size}/><a:chOff x="0" y="0"/><a:chExt {size}/></a:xfrm></wpg:grpSpPr></wpg:wgp>'
)
BOX = (
    f'<wps:wsp xmlns:wps="{DRAWINGS}Shape" {nsdecls("a", "w")}><wps:cNvSpPr txBox="1"/><wps:spPr>'
    '<a:xfrm><a:off x="{x}" y="{y}"/><a:ext cx="{cx}" cy="{cy}"/></a:xfrm>'
    '<a:prstGeom prst="rect"><a:avLst/></a:prstGeom><a:noFill/><a:ln><a:noFill/></a:ln></wps:spPr>'
    "<wps:txbx><w:txbxContent><w:p/></w:txbxContent></wps:txbx>"
    '<wps:bodyPr vert="{turn}" wrap="square" lIns="0" tIns="0" rIns="0" bIns="0" anchor="ctr"><a:noAutofit/>'
    "</wps:bodyPr></wps:wsp>"
)


def render(report: Report) -> bytes:
    document = _blank(report)
    for section, blocks in report.numbered():
        heading = document.add_heading(printable(section.heading), level=1)
        heading.paragraph_format.page_break_before = section.opens_appendix or None
        for label, block in blocks:
            if isinstance(block, Paragraph):
                _paragraph(document, STYLES[block.kind], block.text, block.lead)
            elif isinstance(block, Figure):
                _figure(document, label, block)
            else:
                _paragraph(document, "Caption", block.title, f"{label}.")
                _table(document, block)
                _paragraph(document, "Note", block.note)
    file = io.BytesIO()
    document.save(file)
    return file.getvalue()


def _element(parent: Any, tag: str, **attributes: str) -> Any:
    element = OxmlElement(tag, {qn(f"w:{name}"): value for name, value in attributes.items()})
    parent.append(element)
    return element


def _blank(report: Report) -> Any:
    document = Document()
    page = document.sections[0]
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(2)
    page.footer.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER
    _element(page.footer.paragraphs[0]._p, "w:fldSimple", instr="PAGE")
    properties = document.core_properties
    properties.title, properties.author, properties.comments = printable(report.title)[:255], "", ""
    styles = document.styles
    for name in ("Normal", "Title", "Heading 1"):
        styles[name].element.get_or_add_rPr().get_or_add_rFonts().attrib.clear()  # a theme's font would prevail
        styles[name].font.name = "Times New Roman"
    for name in ("Warning", "Reference", "Note", "Table Text", "Figure", "Figure Label"):
        styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
    for name, (size, before, after) in {
        "Normal": (10.5, 0, 6),
        "Title": (18, 0, 6),
        "Heading 1": (13, 12, 4),
        "Caption": (10.5, 8, 3),
        "Note": (9, 3, 8),
        "Reference": (9, 0, 2),
        "Figure": (10.5, 0, 0),
        "Figure Label": (8, 0, 0),
        "Table Text": (9, 0.5, 0.5),
    }.items():
        style, spacing = styles[name], styles[name].paragraph_format
        style.font.size, style.font.color.rgb = Pt(size), INK
        for complex_size in style.element.xpath("w:rPr/w:szCs"):
            complex_size.getparent().remove(complex_size)
        style.element.rPr.sz.addnext(OxmlElement("w:szCs", {qn("w:val"): f"{2 * size:g}"}))  # of right-to-left text
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.0
    styles["Figure Label"].font.name, styles["Note"].paragraph_format.keep_together = "Arial", True
    styles["Caption"].font.bold, styles["Caption"].paragraph_format.keep_with_next = False, True
    styles["Reference"].paragraph_format.left_indent = Cm(0.6)
    styles["Reference"].paragraph_format.first_line_indent = Cm(-0.6)
    _element(styles["Warning"].element.get_or_add_pPr(), "w:shd", val="clear", fill="FDF4EC")
    _paragraph(document, "Title", report.title)
    _paragraph(document, "Note", report.subtitle)
    return document


def _paragraph(document: Any, style: str, text: str, lead: str = "") -> None:
    paragraph = document.add_paragraph(style=style)
    if lead:
        _write(paragraph, f"{lead} ", bold=True)
    _write(paragraph, text)


def _write(paragraph: Any, text: str, bold: bool = False) -> None:
    """Word takes the direction from a run, and LibreOffice from the marks in the text."""
    for k, part in enumerate(RIGHT_TO_LEFT.split(displayed(text))):
        if part or not text:
            run = paragraph.add_run(part)
            run.bold = bold or None
            if k % 2:
                run.font.rtl, run.font.cs_bold = True, bold or None


def _figure(document: Any, label: str, figure: Figure) -> None:
    _paragraph(document, "Caption", figure.title, f"{label}.")
    drawings = pages(figure)
    drawn = [each._replace(shapes=[shape for shape in each.shapes if not _is_typed(shape)]) for each in drawings]
    for drawing, picture in zip(drawings, pictures(drawn), strict=True):
        paragraph = document.add_paragraph(style="Figure")
        inline = paragraph.add_run().add_picture(io.BytesIO(picture), width=Cm(WIDTH_CM))._inline
        inline.docPr.set("descr", printable(figure.title))
        inline.attrib.update({"distL": "0", "distR": "0"})  # LibreOffice's default would push it into the margin
        if any(map(_is_typed, drawing.shapes)):
            _type_labels(document, inline, drawing)
    paragraph.paragraph_format.keep_with_next = True
    _paragraph(document, "Note", figure.caption)


def _is_typed(shape: Shape) -> TypeGuard[Label]:
    return isinstance(shape, Label) and OTHER_SCRIPTS.search(shape.text) is not None


def _type_labels(document: Any, inline: Any, drawing: Drawing) -> None:
    """Group the picture with text boxes, which the reader's own fonts set. This machine may have none for them."""
    size = f'cx="{inline.extent.cx}" cy="{inline.extent.cy}"'
    group, data = parse_xml(GROUP.format(size=size)), inline.graphic.graphicData
    group.append(data[0])
    for label in filter(_is_typed, drawing.shapes):
        # A box stays within the picture, or the group would shrink to hold it.
        before, after = (label.x, WIDTH - label.x) if label.upright else (drawing.height - label.y, label.y)
        length = {"start": after, "middle": 2 * min(before, after), "end": before}[label.anchor]
        along = {"start": 0, "middle": length / 2, "end": length}[label.anchor]
        across, down = (label.x - along, label.y - 1.2 * FONT), (max(label.x - 1.2 * FONT, 0), label.y + along - length)
        frame = (*across, length, 1.8 * FONT) if label.upright else (*down, 1.8 * FONT, length)
        left, top, width, height = (round(pixels * inline.extent.cx / WIDTH) for pixels in frame)
        turn = "horz" if label.upright else "vert270"
        group.append(box := parse_xml(BOX.format(x=left, y=top, cx=width, cy=height, turn=turn)))
        paragraph = WordParagraph(next(box.iter(qn("w:p"))), document._body)
        paragraph.style, paragraph.alignment = "Figure Label", ALIGNMENTS[label.anchor]
        _write(paragraph, label.text, label.bold)
    data.set("uri", f"{DRAWINGS}Group")
    data.append(group)


def _table(document: Any, grid: Grid) -> None:
    table = document.add_table(rows=0, cols=len(grid.header))
    table.autofit = False
    margins = OxmlElement("w:tblCellMar")
    table._tbl.tblPr.insert_element_before(margins, "w:tblLook")
    for side in ("left", "right"):
        _element(margins, f"w:{side}", w="50", type="dxa")
    for column, share in zip(table.columns, grid.widths(), strict=True):
        column.width = Cm(WIDTH_CM * share)
    rules = {0: ("top", "bottom"), len(grid.rows): ("bottom",)}
    style = document.styles["Table Text"].style_id
    for k, row in enumerate([Row(grid.header, strong=True), *grid.rows]):
        line = table.add_row()
        _element(line._tr.get_or_add_trPr(), "w:cantSplit")
        if k == 0:
            _element(line._tr.get_or_add_trPr(), "w:tblHeader")
        joined = k == 0 or grid.heads_levels(k - 1) or (k == len(grid.rows) and bool(grid.note))
        cells = [line.cells[0].merge(line.cells[-1])] if row.spans else line.cells
        for position, (cell, content) in enumerate(zip(cells, row.cells, strict=True)):
            paragraph = cell.paragraphs[0]
            paragraph._p.style = style  # by id: looking a style up for every cell is slow
            _write(paragraph, str(content), row.strong)
            paragraph.paragraph_format.keep_with_next = joined or grid.short or None
            if position >= grid.text_columns:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            if position == 0 and row.indented:
                paragraph.paragraph_format.left_indent = Cm(0.4)
            if k in rules:
                borders = _element(cell._tc.get_or_add_tcPr(), "w:tcBorders")
                for side in rules[k]:
                    _element(borders, f"w:{side}", val="single", sz="6", color="1F2933")
            if row.spans:
                _element(cell._tc.get_or_add_tcPr(), "w:shd", val="clear", fill=SHADE)

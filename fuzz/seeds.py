"""Small, sound inputs for the fuzzer to start from."""

from fuzz.targets import PART

_TABLE = "plot,cost,area\nAsh,8200,140\nBog,6400,95\nCliff,9100,210\n"
_TEXTS = [
    _TABLE + "Total,23700,445\nMean,7900,148.3\nStd,1375,58\nMedian,8200,140\n",
    _TABLE.replace("\n", "\nWeights,0.6,0.4\nType,-1,1\nf,5,3\nq,100,\np,900,50%\n,EUR,ha\n", 1),
    f"Title\n\n{_TABLE}\n{_TABLE}\ncriterion,weight,direction\ncost,2,min\narea,1,max\n",
    'sep=;\n;Money;;Day\nplot;a;b;c\n"A\nsh";1.234,5 €;12%;03.04.2026\r\n "B" ;2;7%;4.5.2026;;remark\r\n',
    '"a"\t"b"\n"x \\"y\\""\t1\tyes\n"z"\t2\tno\n',
    "criterion,Ash,Bog,Cliff,weight,,Ash,Bog\ncost,8200,6400,9100,3,,1,2\narea,140,95,210,1,,3,4\n",
    ",2025,2026\nMüller,1,2\nb,3,4,5\n",
]
_NUMBERS = [
    "1\n-2\nNA\n18446744073709551616",
    "1,234.5\n(2)\n$ 3e-2\n12%\n1,23,456",
    "1.234,5 €\n5,- €\n- €\n2-\n−1 000",
    "CHF 1’234.50\n.5\n1e400\n1E2%",
]
_DATES = [
    "2026-03-25\n2026-03-25T13:00:30.5\n2026-01-01 10:00",
    "25/03/2026\n4.3.26\nMarch 25, 2026\n1. Dezember 2025 1:00 PM",
    "2026-03-25T01:05+01:00\n0001-01-01T00:00Z\n9999-12-31T23:59:59-0500",
    "0:30:00\n-25:00:01,5\n99999999:00:00",
    "yes\nFALSCH\noui",
]
_LINK = '<Relationship Id="{0}" Type="t/{0}" Target="{1}"/>'
_XLSX = {
    "_rels/.rels": f"<R>{_LINK.format('officeDocument', 'b.xml')}</R>",
    "_rels/b.xml.rels": f"<R>{''.join(map(_LINK.format, ('worksheet', 'sharedStrings', 'styles'), 'sty'))}</R>",
    "b.xml": '<w><workbookPr date1904="0"/><sheet name="S" id="worksheet" state="visible"/></w>',
    "t": "<sst><si><t>x</t></si><si><r><t>a&amp;_x000A_</t></r><rPh><t>b</t></rPh></si></sst>",
    "y": '<s><numFmts><numFmt numFmtId="164" formatCode="[h]:mm"/></numFmts><cellXfs><xf/><xf numFmtId="14"/>'
    '<xf numFmtId="164"/><xf numFmtId="20"/></cellXfs></s>',
    "s": '<?xml version="1.0" encoding="UTF-8"?><worksheet><row r="1"><c r="A1" t="s"><v>1</v></c><c t="s"><v>0</v></c>'
    '<c t="inlineStr"><is><t><![CDATA[y]]></t></is></c></row><row><c t="b"><v>1</v></c><c><f>A1</f><v>1.5</v></c>'
    '<c s="1"><v>46000.25</v></c></row><!-- --><row r="4"><c s="2"><v>-1.5</v></c><c><v>2e3</v></c>'
    '<c s="3"><v>0.5</v></c><c r="F4" t="e"><v>#N/A</v></c></row></worksheet>',
}
_SPACES = " ".join(
    f'xmlns:{short}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for short, name in zip("otx", ("office", "table", "text"), strict=True)
)
_ODS = {
    "content.xml": f'<d {_SPACES}><t:table t:name="S"><t:table-row>'
    '<t:table-cell><x:p>a<x:s x:c="2"/>b</x:p></t:table-cell>'
    '<t:table-cell o:string-value="x"><o:annotation><x:p>c</x:p></o:annotation></t:table-cell></t:table-row>'
    '<t:table-row t:number-rows-repeated="2">'
    '<t:table-cell o:value-type="float" o:value="1.5" t:number-columns-repeated="2"/>'
    '</t:table-row><t:table-row><t:table-cell o:value-type="time" o:time-value="PT30H0M"/>'
    '<t:table-cell o:value-type="date" o:date-value="2026-03-04T06:00:00"/></t:table-row></t:table></d>'
}
_JOB = """format = 1
input = ["a.csv", "s3://b/c", "file:///d%20e"]
output = "out/"
id = "plot"
keep = ["a"]
missing = "drop"
top = 5
encoding = "cp1252"
delimiter = ";"
range = "B3:H20"
skip_rows = [2, 9]
header_rows = 2
transpose = false
[[criteria]]
column = "cost"
direction = "min"
weight = 2.5
function = "linear"
q = 1
p = 2e3
scale = ["a", "b"]
"""
_DECISION = """input = "a.csv"
where = "not lake and (slope between 1 and 15.5 or kind in ('a', 'b'))"
group_by = ["zone"]
weights = "ahp"
comparisons = [["a", "b", "1/3"]]
criteria = [
  { column = "a", direction = "min", value = "round(ln(x) / y::double, 6)", function = "u_shape", q = "0.1 sd" },
  { column = "b", direction = "max", value = "case when d > date '2026-01-01' then -x end" },
]
"""
_JOBS = [
    _JOB,
    _DECISION,
    _JOB.replace('["a.csv", "s3://b/c", "file:///d%20e"]', "{ a = '~/a.tif' }")
    .replace("[2, 9]", '["G"]')
    .replace("false", "true"),
]

SEEDS = {
    "text": [*(text.encode() for text in _TEXTS), _TEXTS[-1].encode("mac_roman"), _TABLE.encode("utf-16")],
    "numbers": [b"\0" + text.encode() for text in _NUMBERS],
    "dates": [b"\0" + text.encode() for text in _DATES],
    "workbook": [PART.join(f"{name}\n{xml}".encode() for name, xml in parts.items()) for parts in (_XLSX, _ODS)],
    "job": [*(text.encode() for text in _JOBS), _JOB.encode("utf-16")],
}

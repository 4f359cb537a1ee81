"""The words that historians put in headings and quality flags, as `words_of` spells them."""

import re

from flowsoft.tables.table import plain


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


TIME = _set(
    "t ts time timestamp datetime date stamp epoch unix elapsed utc day seconds sec minutes sampletime "
    "sourcetimestamp eventtime localtime zeit zeitstempel uhrzeit datum zeitpunkt heure horodatage temps "
    "fecha hora tiempo data ora orario tijd tid czas время дата 時刻 時間 日時 日付 年月日 タイムスタンプ "
    "経過時間 时间 日期 时间戳 시간 시각 날짜 일시"
)
TAG = _set(
    "tag tagname tagid tagpath name point pointname pointid pipoint item itemid itemname node nodeid "
    "variable varname signal sensor channel path attribute parameter "
    "messstelle variablenname datenpunkt nom repère "
    "etiqueta nombre nome тег имя タグ タグ名 タグno 名称 信号名 位号 标签 点名 태그 태그명"
)
VALUE = _set(
    "value val pv reading varvalue tagvalue numericvalue floatvalue realvalue iptrendvalue average avg wert "
    "messwert valeur valor valore waarde värde wartość значение 値 測定値 数値 現在値 データ 值 数值 값"
)
QUALITY = _set(
    "quality opcquality dataquality dataintegrity qualitycode qualität qualitaet qualité calidad qualità "
    "qualidade kwaliteit jakość качество 品質 质量 质量码 품질"
)
# These mean a quality only beside a tag's name or in a long file: a wide file's "Status" may be a pump's.
STATUS = QUALITY | _set(
    "status statuscode valuestatus q flag validity isgood good valid "
    "état estado stato статус 状態 ステータス 状态"
)

# Columns in which true is the unsound state.
DOUBT = _set("questionable isquestionable uncertain suspect")
FAULT = _set("bad isbad invalid error")

GOOD = _set(
    "good ok g true valid normal gut bon bonne bueno buena buono bom boa goed dobra dobry "
    "хорошее 良 良好 正常 好 정상"
)
UNCERTAIN = _set(
    "uncertain u questionable doubtful suspect substituted fair "
    "unsicher ungewiss incertain incierto 不確定 不確か"
)
BAD = _set("bad b false invalid error fail failed schlecht mauvais mauvaise malo mala 不良 異常 坏 불량")

# A switch's states, as PI's digital sets and operators' logs give them.
SWITCH = {
    **dict.fromkeys(_set("on open opened run running yes active ein auf 開 運転"), 1.0),
    **dict.fromkeys(_set("off close closed shut stop stopped no inactive aus zu 閉 停止"), 0.0),
}
BOOLEAN = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0}


def words_of(text: str) -> list[str]:
    """ "GoodLocalOverride" and "good_local override" both give three words."""
    return re.findall(r"[^\W_]+", plain(re.sub("(?<=[a-z])(?=[A-Z])", " ", text[:200])))


def says(heading: str, vocabulary: frozenset[str]) -> bool:
    """Whether the whole heading, less any remark in brackets, is one of these words."""
    return "".join(words_of(re.sub(r"[(\[（].*", "", heading[:200]))) in vocabulary


def mentions(heading: str, vocabulary: frozenset[str]) -> bool:
    return says(heading, vocabulary) or not vocabulary.isdisjoint(words_of(heading))

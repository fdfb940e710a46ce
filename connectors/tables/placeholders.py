"""Recognises text that stands where a value should be: a spreadsheet's error, or the name of an exporter's object."""

import re


def _any_of(words: str) -> str:
    return f"(?:{'|'.join(words.split())})"


# Excel's #N/A and #GETTING_DATA, and Access's #Error and #Deleted, look like tags such as #IT and #Sales.
_ERROR_WITHOUT_MARK = _any_of(
    """
    NV YOK HIÁNYZIK NEDOSTUPN[ÝÉ] NENÍ_K_DISPOZICI
    GETTING_DATA DATEN_ABRUFEN CHARGEMENT_DONN[EÉ]ES OBTENIENDO_DATOS OBTENDO_DADOS A_OBTER_DADOS
    ESTRAZIONE_DATI_IN_CORSO GEGEVENS[._]OPHALEN HENTER_DATA HÄMTAR_DATA NOUDETAAN_TIETOJA POBIERANIE_DANYCH
    NAČÍTÁNÍ_DAT ZÍSKANIE_ÚDAJOV ADATBEOLVASÁS VERİ_ALINIYOR ОЖИДАНИЕ_ДАННЫХ ΛΗΨΗ_ΔΕΔΟΜΕΝΩΝ
    ERROR Error Fehler Erreur Errore Erro Fout Fel Fejl Feil Virhe Błąd Chyba Hiba Hata Ошибка Σφάλμα
    エラー 错误 錯誤 오류
    Deleted Gelöscht Supprimé Eliminado Eliminato Excluído Verwijderd Borttagen Borttaget Slettet Poistettu
    Usunięto Usunięty Odstraněno Törölt Silindi Удалено 已删除的? 삭제됨 Locked
    """
)
# Access writes these in mixed case, and an export may have put a whole column in lower case.
_ERROR_IN_ANY_CASE = _any_of(
    """
    ref value name num null div/0 type size func spill calc error
    bezug wert zahl typ größe nom nombre valeur taille valor tipo tamaño nome núm naam getal grootte
    namn navn nimi nazwa název név имя число тип
    """
)
_LIBREOFFICE_WORD_FOR_ERROR = _any_of(
    """
    Err Error Erro Errore Erreur Eroare Fehler Fout Fel Fejl Feil Villa Virhe Viga Klaida Kļūda Błąd Chyba Hiba Hata
    Nap Greška Грешка Гр Ошибка Помилка Памылка Σφάλμα Galat Lỗi エラー 错误 錯誤 오류 שגיאה خطأ
    """
)
_SPREADSHEET_ERRORS = (
    r"#{3,}+",
    rf"#{_ERROR_WITHOUT_MARK}",
    rf"#[¡¿]?(?i:{_ERROR_IN_ANY_CASE}) ?[!?]",
    # Add-ins give a reason, as in "#N/A Invalid Field".
    r"#(?i:n/a)(?: [\w/]++){0,8}",
    rf"{_LIBREOFFICE_WORD_FOR_ERROR} ?[:：] ?5\d\d",
    # Any language's #REF!, #NAME?, #DIV/0! and #N/A. Only capitals count, so that a password like #Summer! passes.
    r"(?P<capitals>#(?:[¡¿]?[^\W\d_](?>(?:[A-Z_./ \-\x80-\U0010ffff]|(?<=/)0){1,40})[!?]|[^\W\d_]/[^\W\d_]))",
)

_DOTNET_NAMESPACE = _any_of(
    r"""
    System\.(?:Collections|DirectoryServices|Linq|Management\.Automation|Xml)
    System\.Security\.(?:AccessControl|Cryptography|Principal)
    Microsoft\.(?:ActiveDirectory\.Management|Azure\.Commands|Exchange\.Data|Management\.Infrastructure)
    Microsoft\.(?:Online\.Administration|Open\.(?:AzureAD|MSGraph)|PowerShell\.Commands|SharePoint\.Client)
    Microsoft(?:\.\w++){1,6}\.Models
    """
)
_EXPORTER_PLACEHOLDERS = (
    # .NET and PowerShell
    r"(?>(?:\w++\.){1,12})[A-Z][\w+]*+(?:(?>(?:\[,*+\])+)|`\d[^|;\r\n]*+)",
    rf"(?:Deserialized\.)?{_DOTNET_NAMESPACE}\.[A-Z][\w.+]*+",
    r"System\.(?:Object|__ComObject|DBNull|Data\.Data(?:Row|RowView|Set|Table)|Security\.SecureString)",
    r"\{[^{}]++(?:(?<=\.\.\.)|(?<=…))\}",
    r"@\{\w++=[^{}]*+\}",
    # JavaScript
    r"\[object [A-Z]\w*+\]",
    # Java
    r"(?:\[++(?:[BCDFIJSZ]|L[\w.$]++;)|(?>(?:[a-z]\w*+\.){2,12})[A-Z][\w$]*+)@[0-9a-f]{5,8}",
    # Perl
    r"(?:[\w:]++=)?(?:ARRAY|HASH|CODE|SCALAR|REF|GLOB)\(0x[0-9a-f]++\)",
    # Python, Ruby and PHP
    r"<[\w.<> ]{1,200} at 0x[0-9A-Fa-f]++>",
    r"#<[A-Z][\w:]{0,200}:0x[0-9a-f]++>",
    r"Resource id #\d++",
    # Power Query
    r"\[(?:List|Record|Table|Binary|Function|Error)\]",
)

# Something that every placeholder has. Each choice starts with a literal, which lets a search skip other text.
_HINT = re.compile(r"#|\[|\{|<|`|\(0x|: ?5\d\d|： ?5|System\.|Microsoft\.|@[0-9a-f]{5}")
# To stay linear, a pattern that reads past a separator must then match, or stop where it could start again.
_ITEM = re.compile(
    rf"(?<![^|;,\r\n])[^\S\r\n]*+(?P<item>{'|'.join(_SPREADSHEET_ERRORS + _EXPORTER_PLACEHOLDERS)})"
    r"[^\S\r\n]*+(?![^|;,\r\n])"
)


def placeholder_in(cell: str) -> str | None:
    """The placeholder that a trimmed cell is, or has as an item of a list."""
    if not _HINT.search(cell):
        return None
    for found in _ITEM.finditer(cell):
        item = found["item"]
        if not found["capitals"] or item == item.upper():
            return item
    return None

"""Words of forms and class lists in some languages. Others are met by content, or by flags."""

import re

from abm_network.schools.forms.spelling import is_unspaced, plain


def _words(text: str) -> frozenset[str]:
    return frozenset(plain(text).split())


def _phrases(text: str) -> re.Pattern[str]:
    """Whole words, where a star stands for any ending. Some scripts have no spaces."""
    parts = [
        plain(phrase)
        if is_unspaced(phrase)
        else r"(?<!\w)" + r"\w* ".join(map(plain, phrase.split("*"))).strip() + r"(?!\w)"
        for phrase in text.split(",")
    ]
    return re.compile("|".join(parts))


# An answer of nothing but these names nobody.
FILLERS = _words(
    """idk dk dunno i im don't do not know sure none no nope nah one noone nobody
    body n a na nil nothing really else more other others everyone everybody
    every anyone anybody any all of them the whole class my friends friend mind
    care have haven't like skip blank unknown x xx xxx same thanks thank you
    keine keiner keinen niemand niemanden nein nichts weiß ich nicht egal alle
    jeder ka personne aucun aucune non rien je ne sais pas jsp tout le monde
    tous nadie ninguno ninguna nada sé se lo todos todas ninguém nenhum nenhuma
    não sei nessuno nessuna niente so tutti geen nee weet ik niet iedereen nikt
    nikogo nie wiem brak wszyscy ingen vet inte ved ikke alla kimse yok hiç
    bilmiyorum herkes никто никого нет не знаю все ніхто немає κανένας κανείς
    δεν ξέρω όχι όλοι لا أحد أعرف يوجد الكل
    没有 无 不知道 都可以 なし いない わからない 없음 몰라"""
)
# These may stand beside a name, as in "Sam in Oak".
CONNECTIVES = _words(
    """in from of class year form set room and also maybe aus der klasse von und de
    du la classe en et del clase curso y e da do turma della uit klas groep z
    klasy из в класса и san kun chan"""
)
# What follows one of these is a remark.
REMARKS = _words(
    """because cos cause coz bc he she they he's she's they're is was but we weil
    er sie parce car il elle porque es perché omdat want bo потому"""
)
SEPARATORS = re.compile(
    r"\s+(?:and|und|et|y|e|en|och|og|i|ve|и|και|و)\s+|[,&+،、，]|(?<=\w\w)/", re.IGNORECASE
)

FORENAME = _phrases(
    """forename*, first name*, firstname, given name*, christian name, vorname,
    rufname, prenom*, voornaam, roepnaam, nombre, nombres, primeiro nome, imie,
    fornamn, fornavn, etunimi, keresztnev, имя, імя, ονομα, الاسم الأول"""
)
SURNAME = _phrases(
    """surname*, last name*, lastname, family name*, nachname, familienname, nom de
    famille, achternaam, apellido*, cognome, sobrenome, apelido, nazwisko,
    efternamn, etternavn, efternavn, sukunimi, vezeteknev, soyad*, фамилия,
    прізвище, επωνυμο, العائلة, 姓氏"""
)
OTHER_NAME = _phrases(
    """prefer*, known as, chosen name, nickname*, middle*, spitzname, surnom, apodo"""
)
WHO = _phrases(
    """name, nom, naam, nome, navn, namn, pupil, student, child, timestamp, email,
    姓名, 名前, 이름"""
)
ADULT = _phrases(
    """parent*, carer*, guardian*, teacher*, mother*, father*, contact*, lehrer*, eltern*"""
)
CLASS = _phrases(
    """class, reg, registration*, form, tutor group, homeroom, home room, klasse, classe,
    clase, grupo, turma, klas, groep, klasa, klass, luokka, osztaly, sinif,
    класс, клас, τμημα, الصف, 班, 組, クラス, 반"""
)
FEEDER = _phrases(
    """school, primary, feeder*, junior*, infant*, elementary, nursery, grundschule, schule,
    kindergarten, kita, ecole, escuela, colegio, escola, scuola, basisschool, szkola, школа"""
)
YEAR = _phrases("year group, nc year, year, grade level, jahrgang*, niveau, leerjaar")
SEX = _phrases(
    """sex, gender, geschlecht, sexe, genre, sexo, genero, sesso, geslacht, plec,
    kon, kjonn, cinsiyet, пол, стать, φυλο, الجنس, 性别, 性別, 성별"""
)
SEXES = _words(
    """m f w male female boy girl boys girls b g männlich weiblich garçon fille h v
    男 女 м ж"""
)
SENSITIVE = _phrases("ethni*, relig*, faith, race, national*, konfession, etnia")
FRIEND = _phrases(
    """friend*, bestie*, like to be with, want to be with, like to be in, ystav*,
    kaveri*, sober, sobra*, draug*, kamarad*, prieten*, prijatel*, vinur, teman,
    freund*, wunsch*, ami, amie, amis, amies, copain*, copine*,
    amig*, amic*, vriend*, przyjaci*, koleg*, van, vanner, venn*, kompis*,
    arkadas*, barat*, друг, друз*, подруг*, φιλ*, صديق*, أصدقا*, 朋友, 友, 친구"""
)
CHOICE = _phrases("choice*, nomination*, preference*")
ORDINAL = _phrases(
    """best, first, second, third, fourth, fifth, sixth, another, other, your, one,
    two, three, four, five, optional, required, erste*, zweite*, dritte*"""
)
UNFRIENDLY = _phrases(
    """pick* on, bull*, unkind, mean to, nasty, fall* out, fell out, argu*, annoy*,
    enem*, used to, no longer, wish*, parent*, outside school, boyfriend*,
    girlfriend*"""
)
# What survey tools add to a question, and the columns in which they note what they did.
TOOL_WORDS = _phrases("selected choice, open ended response, other text, other please specify")
SHOWN = _phrases("display order, viewing order, order shown")
FINISHED = _phrases("finished, complete, completed, progress, submitted, submitdate, status")
NOT_FINISHED = {"incomplete", "partial", "unfinished", "in progress", "draft", "abandoned"}
MORNING = {"am", "午前", "上午", "오전", "vorm", "ص", "πμ", "öö", "sa", "дп"}
AFTERNOON = {"pm", "午後", "下午", "오후", "nachm", "م", "μμ", "ös", "ch", "пп"}
SCHOOL_ID = _phrases(
    """id, upn, uln, student number, pupil number, admission n*, adno, student no,
    roll n*, schulernummer, leerlingnummer, matricul*"""
)
NOTES = _phrases("note, notes, comment*, remark*, bemerkung*, notiz*, observa*, opmerking*")
# A school may well want these apart, or together, and so they are never balanced unasked.
OPTION = _phrases("language, option*, elective*, fremdsprache, langue, idioma")
AVOID = _phrases(
    """rather not, prefer not, not be, not to be, not want, not like, not get on,
    not get along, not work, dont want, dont like, dont get, wouldnt, avoid*,
    apart, separat*, away from, dislike*, lieber nicht, nicht mit, nicht
    zusammen, nicht in, nicht gern*, getrennt, pas etre, pas avec, ne pas,
    eviter, separe*, no quier*, no estar, no te gust*, prefieres no, preferirias
    no, evitar*, nao quer*, nao estar, nao ficar, nao gost*, non vorr*, non
    stare, non vuoi, liever niet, niet bij, nie chc*, nie byc, inte vill, helst
    inte, ikke vil, istem*, не хоч*, не хотел*, не быть, δεν θ*, لا تريد, لا
    ترغب, 不想, 不愿, たくない, 싫"""
)
NEGATION = _phrases(
    """not, dont, nicht, kein*, pas, nao, niet, nie, inte, ikke, non, не, δεν, لا,
    不"""
)
NUMBERS = {
    plain(word): number
    for number, words in enumerate(
        [
            "two zwei deux dos due twee",
            "three drei trois tres tre drie",
            "four vier quatre cuatro quattro",
            "five fünf cinq cinco cinque vijf",
            "six sechs seis zes",
        ],
        2,
    )
    for word in words.split()
}
# Short forms that no rule gives, beyond the English ones of the package `nicknames`.
_SHORT_FORMS = """muhammad mo moe, mohammed mo moe, mohammad mo moe,
    jose pepe, francisco paco curro pancho kiko chico, ignacio nacho, dolores
    lola, enrique quique kike, guillermo memo, eduardo lalo, jesus chus chucho,
    manuel manolo, giuseppe beppe peppe, josef sepp, johannes hannes hans, jakub
    kuba, aleksandra ola sasha, aleksandr sasha sanya, katarzyna kasia, malgorzata
    gosia, joanna asia, dmitriy dima, mikhail misha, mariya masha, ivan vanya,
    nikolay kolya, vladimir vova volodya, evgeniy zhenya, evgeniya zhenya,
    anastasiya nastya, ekaterina katya, aleksey lyosha lesha, sofiya sonya, pavel
    pasha, darya dasha"""
SHORT_FORMS = {name: forms for name, *forms in map(str.split, _SHORT_FORMS.split(","))}


def names_feeders(heading: str) -> bool:
    """Whether a column of old classes is really one of the schools that pupils come from."""
    return bool(FEEDER.search(plain(heading)) and not CLASS.search(plain(heading)))

// The site's search. Readers ask questions, so it ranks by shared words (Okapi BM25), where the
// renderer's own search looks for the whole phrase. It gives the best section of each page.
window.rankedSearch = (index) => {
  const COMMON = new Set(
    `a an and any are as at be by can could do does for from get has have how i if in is it its me
    my of on or our s should so than that the their there they this to us was we were what when
    which who why will with would you your`.split(/\s+/),
  );
  // A clinician's word, and the word that the book uses for the same thing.
  const SAME = [
    [/\b(wait|waiting)[- ]?lists?\b|\b(pre-?transplant|before (a )?transplant)\b/g, "waitlist"],
    [/\b(mortality|die[sd]?|dying|dead)\b/g, "death"],
    [/\b(hospitals?|centres?|programs?|facility|facilities|clinics?)\b/g, "center"],
    [/\b(blanks?|incomplete|not (recorded|measured|known)|unrecorded|unknown)\b/g, "missing"],
    [/\b(re)?(admissions?|admitted|hospitali[sz]ations?)\b/g, "admission"],
    [/\b(alerts?|alarms?|signals?|early warnings?)\b/g, "alarm"],
    [/\b(calculators?|nomograms?)\b/g, "score"],
    [/\b(populations?|people|recipients?)\b/g, "patient"],
    [/\b(versus|vs)\b/g, "compare"],
    [/\bspreadsheets?\b/g, "excel"],
  ];
  const stem = (word) =>
    word.replace(/ies$/, "y").replace(/([^s])s$/, "$1").replace(/(.{4})(ation|ing|ion|ed|e)$/, "$1");
  const words = (text) =>
    SAME.reduce((t, [pattern, word]) => t.replace(pattern, word), (text || "").toLowerCase())
      .split(/[^\p{L}\p{N}]+/u)
      .filter((word) => word && !COMMON.has(word))
      .map(stem);
  const bag = (fields) => {
    const counts = new Map();
    let length = 0;
    for (const [text, weight] of fields)
      for (const word of words(text)) {
        counts.set(word, (counts.get(word) || 0) + weight);
        length += weight;
      }
    return { counts, length };
  };
  const scorer = (bags) => {
    const usual = bags.reduce((sum, b) => sum + b.length, 0) / bags.length;
    return (query) => {
      const rarity = query.map((word) => {
        const n = bags.filter((b) => b.counts.has(word)).length;
        return Math.log(1 + (bags.length - n + 0.5) / (n + 0.5));
      });
      return bags.map(({ counts, length }) =>
        query.reduce((sum, word, k) => {
          const n = counts.get(word) || 0;
          return sum + (rarity[k] * n) / (n + 1.2 * (0.25 + (0.75 * length) / usual));
        }, 0),
      );
    };
  };

  // What a page is about counts apart from what one of its sections happens to mention.
  const bySection = scorer(index.map((e) => bag([[e.section, 3], [e.text, 1]])));
  const byPage = scorer(index.map((e) => bag([[e.title, 2], [e.about, 1]])));
  const WEIGHT = { course: 1, reference: 0.6, last: 1e-6 };
  return {
    search(question, { limit }) {
      const query = [...new Set(words(question))];
      const page = byPage(query);
      const seen = new Set();
      return bySection(query)
        .map((own, k) => ({ item: index[k], score: (own + page[k]) * WEIGHT[index[k].tier] }))
        .filter((hit) => hit.score > 0)
        .sort((a, b) => b.score - a.score)
        .filter(({ item }) => !seen.has((item.page = item.href.split("#")[0])) && seen.add(item.page))
        .slice(0, limit);
    },
  };
};

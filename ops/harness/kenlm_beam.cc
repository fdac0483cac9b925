// The work of ops/benchmarks/src/beam.rs, as a loop over Score on KenLM's probing table.
//
//   kenlm_beam MODEL TEXT
#include <chrono>
#include <cstdio>
#include <fstream>
#include <sstream>
#include <string>
#include <unordered_set>
#include <vector>

#include "lm/model.hh"

namespace {

using lm::WordIndex;
using lm::ngram::ProbingModel;
using lm::ngram::State;

constexpr size_t WIDTH = 64;

struct StateHash {
  size_t operator()(const State& state) const { return hash_value(state); }
};

// The words of each step in turn.
std::vector<WordIndex> steps_of(const ProbingModel& model, const char* path) {
  std::vector<WordIndex> tokens;
  std::ifstream text(path);
  for (std::string line; std::getline(text, line);) {
    std::istringstream words(line);
    for (std::string word; words >> word;) tokens.push_back(model.GetVocabulary().Index(word));
    tokens.push_back(model.GetVocabulary().EndSentence());
  }
  const size_t steps = tokens.size() / WIDTH;
  std::vector<WordIndex> words(steps * WIDTH);
  for (size_t index = 0; index < words.size(); ++index) words[index] = tokens[index % WIDTH * steps + index / WIDTH];
  return words;
}

// Returns the sum of the log10 probabilities. `visit` sees each state after each step.
template <class Visit>
double decode(const ProbingModel& model, const std::vector<WordIndex>& words, Visit visit) {
  const WordIndex end = model.GetVocabulary().EndSentence();
  std::vector<State> states(WIDTH, model.BeginSentenceState());
  std::vector<State> next(WIDTH);
  double total = 0;
  for (size_t first = 0; first < words.size(); first += WIDTH) {
    for (size_t place = 0; place < WIDTH; ++place) {
      total += model.Score(states[place], words[first + place], next[place]);
      if (words[first + place] == end) next[place] = model.BeginSentenceState();
      visit(next[place]);
    }
    states.swap(next);
  }
  return total;
}

}  // namespace

int main(int count, char** arguments) {
  if (count != 3) {
    std::fputs("usage: kenlm_beam MODEL TEXT\n", stderr);
    return 2;
  }
  lm::ngram::Config config;
  config.load_method = util::READ;
  const ProbingModel model(arguments[1], config);
  const std::vector<WordIndex> words = steps_of(model, arguments[2]);

  const auto start = std::chrono::steady_clock::now();
  const double logprob = decode(model, words, [](const State&) {});
  const std::chrono::duration<double, std::nano> took = std::chrono::steady_clock::now() - start;

  std::unordered_set<State, StateHash> distinct;
  decode(model, words, [&](const State& state) { distinct.insert(state); });
  std::printf("{\"ns\": %f, \"checksum\": %f, \"states\": %zu, \"state_bytes\": %zu}\n", took.count() / words.size(),
              logprob, distinct.size(), sizeof(State));
}

// The beam benchmark of ops/benchmarks/src/beam.rs, as a loop over Score on KenLM's probing table.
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

// Reads a text, and reorders its word ids so that each chunk of WIDTH words is one step of the beam.
std::vector<WordIndex> read_steps(const ProbingModel& model, const char* path) {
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
    for (size_t slot = 0; slot < WIDTH; ++slot) {
      total += model.Score(states[slot], words[first + slot], next[slot]);
      if (words[first + slot] == end) next[slot] = model.BeginSentenceState();
      visit(next[slot]);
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
  const std::vector<WordIndex> words = read_steps(model, arguments[2]);

  const auto start = std::chrono::steady_clock::now();
  const double logprob = decode(model, words, [](const State&) {});
  const std::chrono::duration<double, std::nano> took = std::chrono::steady_clock::now() - start;

  std::unordered_set<State, StateHash> distinct;
  decode(model, words, [&](const State& state) { distinct.insert(state); });
  std::printf("{\"ns\": %f, \"checksum\": %f, \"states\": %zu, \"state_bytes\": %zu}\n", took.count() / words.size(),
              logprob, distinct.size(), sizeof(State));
}

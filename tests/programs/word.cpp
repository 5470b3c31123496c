// A shared library, whose copies can be told apart by their word.

extern "C" [[gnu::visibility("default")]] const char* library_word() { return "original"; }

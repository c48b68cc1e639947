/* Step through samples.h, and send each step's cycles, result and estimate to the UART, in hex. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>

#include "filter.h"
#include "samples.h"

static volatile uint16_t overflows;

ISR(TIMER1_OVF_vect)
{
    overflows++;
}

static void send(char character)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = character;
}

static void send_bytes(const void *data, uint8_t size)
{
    for (uint8_t i = 0; i < 2 * size; i++) {
        const uint8_t byte = ((const uint8_t *)data)[i / 2];
        const uint8_t digit = i % 2 ? byte & 15 : byte >> 4;
        send(digit < 10 ? '0' + digit : 'a' + digit - 10);
    }
}

int main(void)
{
    UCSR0B = 1 << TXEN0;
    TIMSK1 = 1 << TOIE1;
    TCCR1B = 1 << CS10;
    start();
    for (unsigned row = 0; row < sizeof samples / sizeof samples[0]; row++) {
        WORD y[OUTPUTS];
        memcpy_P(y, samples[row], sizeof y);
        TCNT1 = 0;
        TIFR1 = 1 << TOV1;
        overflows = 0;
        sei();
        const int32_t result = step(y);
        cli();
        const uint16_t count = TCNT1;
        const uint32_t cycles = (uint32_t)overflows << 16 | count;
        send('<');
        send_bytes(&cycles, sizeof cycles);
        send_bytes(&result, sizeof result);
        send_bytes(estimate, STATES * sizeof(WORD));
        send('>');
        send('\n');
    }
    sleep_mode(); /* with interrupts off, which ends the simulation */
}
